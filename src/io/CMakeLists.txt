find_package(fmt REQUIRED)
find_package(FastFloat REQUIRED)

file(GLOB sources CONFIGURE_DEPENDS *.cpp)
add_library(batchprox_io STATIC ${sources})
target_link_libraries(batchprox_io PUBLIC batchprox batchprox_internal fmt::fmt
  PRIVATE FastFloat::fast_float)

# The text readers share their heaviest headers: as one unit they compile in a third of the time.
file(GLOB text_sources CONFIGURE_DEPENDS cells.cpp column_kind.cpp matrix_market.cpp svg.cpp table*.cpp text*.cpp)
set_source_files_properties(${text_sources} PROPERTIES UNITY_GROUP text)
set_target_properties(batchprox_io PROPERTIES UNITY_BUILD ON UNITY_BUILD_MODE GROUP)
target_compile_options(batchprox_io PRIVATE $<$<CONFIG:Release>:-O2>)
