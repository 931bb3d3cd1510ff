set(parts check disperse domain finish hop hull instance model polish polytope proof search simplex)
list(TRANSFORM parts REPLACE ".+" "src/disperse/\\0.cpp")
batchprox_sources(${parts} kernels/cpu/disperse/search.cpp CUDA kernels/cuda/disperse/search.cu)

# Hot loops here ask for SIMD themselves, so -O3 would buy nothing but compile time.
if(CMAKE_BUILD_TYPE STREQUAL Release)
  file(GLOB sources *.cpp)
  set_source_files_properties(${sources} TARGET_DIRECTORY batchprox PROPERTIES COMPILE_OPTIONS -O2)
endif()
