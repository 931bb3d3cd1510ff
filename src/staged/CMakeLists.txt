batchprox_layer(staged ABOVE core)

if(BATCHPROX_WITH_CUDA)
  batchprox_objects(batchprox_staged staged staged.cpp threads.cpp)
else()
  batchprox_objects(batchprox_staged staged absent.cpp)
endif()
