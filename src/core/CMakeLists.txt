batchprox_layer(core ABOVE cpu cuda)

batchprox_objects(batchprox_core core about.cpp byte_size.cpp check.cpp)
target_compile_definitions(batchprox_core PRIVATE BATCHPROX_VERSION="${PROJECT_VERSION}")
if(BATCHPROX_WITH_CUDA)
  target_sources(batchprox_core PRIVATE staged.cpp staged_threads.cpp)
else()
  target_sources(batchprox_core PRIVATE staged_absent.cpp)
endif()
