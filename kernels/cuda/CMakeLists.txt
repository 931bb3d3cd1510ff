batchprox_layer(cuda ABOVE common)

if(NOT BATCHPROX_WITH_CUDA)
  batchprox_objects(batchprox_cuda cuda runtime_absent.cpp)
  return()
endif()

batchprox_objects(batchprox_cuda cuda lane.cpp runtime.cpp)

add_subdirectory(prox)
add_subdirectory(denoise)
add_subdirectory(disperse)
