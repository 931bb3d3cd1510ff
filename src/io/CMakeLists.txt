find_package(fmt REQUIRED)
find_package(FastFloat REQUIRED)

file(GLOB sources CONFIGURE_DEPENDS *.cpp)
if(sources)
  add_library(batchprox_io STATIC ${sources})
  target_link_libraries(batchprox_io PUBLIC batchprox batchprox_internal fmt::fmt
    PRIVATE FastFloat::fast_float)
endif()
