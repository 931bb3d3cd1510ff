batchprox_layer(cpu ABOVE common)
target_link_libraries(batchprox_cpu_headers INTERFACE hwy::hwy TBB::tbb)

batchprox_objects(batchprox_cpu cpu parallel.cpp)

add_subdirectory(prox)
add_subdirectory(denoise)
add_subdirectory(disperse)
