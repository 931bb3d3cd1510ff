find_package(fmt REQUIRED)
find_package(FastFloat REQUIRED)

add_library(batchprox_io STATIC)
target_link_libraries(batchprox_io PUBLIC batchprox batchprox_internal fmt::fmt
  PRIVATE FastFloat::fast_float)
target_compile_options(batchprox_io PRIVATE $<$<CONFIG:Release>:-O2>)

file(GLOB sources CONFIGURE_DEPENDS *.cpp)
batchprox_join(batchprox_io io_unit.cpp ${sources})
