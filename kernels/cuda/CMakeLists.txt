batchprox_layer(cuda ABOVE common)

if(NOT BATCHPROX_WITH_CUDA)
  batchprox_objects(batchprox_cuda cuda runtime_absent.cpp)
  return()
endif()

batchprox_objects(batchprox_cuda cuda memory.cpp probe.cu runtime.cpp transfer.cpp)

add_subdirectory(prox)
add_subdirectory(denoise)
add_subdirectory(disperse)
