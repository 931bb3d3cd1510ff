batchprox_layer(core ABOVE cpu cuda)

batchprox_objects(batchprox_core core about.cpp byte_size.cpp check.cpp)
target_compile_definitions(batchprox_core PRIVATE BATCHPROX_VERSION="${PROJECT_VERSION}")
