# Compilers and their flags.

if(NOT CMAKE_BUILD_TYPE AND NOT CMAKE_CONFIGURATION_TYPES)
  if(PROJECT_IS_TOP_LEVEL)
    set(CMAKE_BUILD_TYPE Release CACHE STRING "" FORCE)
  else()
    # The build type is the parent project's to choose, but unoptimised kernels are of no use.
    add_compile_options(-O3)
    add_compile_definitions(NDEBUG)
  endif()
endif()
set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_CXX_SCAN_FOR_MODULES OFF)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/bin)

include(${CMAKE_CURRENT_LIST_DIR}/Cuda.cmake)

# Each Highway target costs a compilation of every CPU kernel. x86 keeps AVX-512, AVX2 and plain C++.
set(BATCHPROX_SKIPPED_TARGETS "HWY_SSSE3|HWY_SSE4|HWY_SVE|HWY_SVE2|HWY_SVE_256|HWY_SVE2_128"
  CACHE STRING "Highway targets not to build")

# Nothing reads errno or floating-point flags; saying so lets loops with roots and selects vectorise.
set(host_flags -Wall -Wextra -Wshadow -fno-math-errno -fno-trapping-math -fopenmp-simd)
# Clang would warn of each loop that asks for SIMD and stays scalar, though it is still right.
if(CMAKE_CXX_COMPILER_ID MATCHES Clang)
  list(APPEND host_flags -Wno-pass-failed)
endif()
set(device_flags --expt-relaxed-constexpr -Xcompiler=-Wall,-Wextra)
if(BATCHPROX_WERROR)
  list(APPEND host_flags -Werror)
  list(APPEND device_flags -Werror=all-warnings)
endif()
set(BATCHPROX_FLAGS
  "$<$<COMPILE_LANGUAGE:CXX>:${host_flags}>" "$<$<COMPILE_LANGUAGE:CUDA>:${device_flags}>")

if(BATCHPROX_SANITIZE)
  add_compile_options(
    "$<$<COMPILE_LANGUAGE:CXX>:-fsanitize=address,undefined;-fno-sanitize-recover=all>")
  add_link_options(-fsanitize=address,undefined)
endif()
