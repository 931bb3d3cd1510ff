# Compilers and their flags.

if(NOT CMAKE_BUILD_TYPE AND NOT CMAKE_CONFIGURATION_TYPES)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "" FORCE)
endif()
set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/bin)

set(BATCHPROX_WITH_CUDA OFF)
if(BATCHPROX_CUDA)
  find_program(BATCHPROX_NVCC nvcc HINTS ENV CUDA_HOME PATH_SUFFIXES bin NO_CMAKE_SYSTEM_PATH)
  if(CMAKE_CUDA_COMPILER OR DEFINED ENV{CUDACXX} OR BATCHPROX_NVCC)
    set(BATCHPROX_WITH_CUDA ON)
  endif()
endif()

if(BATCHPROX_WITH_CUDA)
  if(NOT CMAKE_CUDA_COMPILER AND NOT DEFINED ENV{CUDACXX})
    set(CMAKE_CUDA_COMPILER ${BATCHPROX_NVCC})
  endif()
  if(NOT DEFINED CMAKE_CUDA_ARCHITECTURES AND NOT DEFINED ENV{CUDAARCHS})
    # The GPUs present, or else 75, whose PTX runs on every later one.
    execute_process(COMMAND nvidia-smi --query-gpu=compute_cap --format=csv,noheader
      OUTPUT_VARIABLE capabilities RESULT_VARIABLE no_gpu ERROR_QUIET)
    string(REPLACE "." "" capabilities "${capabilities}")
    string(REGEX MATCHALL "[0-9]+" architectures "${capabilities}")
    list(REMOVE_DUPLICATES architectures)
    if(no_gpu OR NOT architectures)
      set(architectures 75)
    endif()
    set(CMAKE_CUDA_ARCHITECTURES "${architectures}" CACHE STRING "GPU architectures")
  endif()
  set(CMAKE_CUDA_RUNTIME_LIBRARY Shared CACHE STRING "Shared or Static")
  enable_language(CUDA)
  # CMake 3.25 does not know nvcc's flag for C++20.
  set(CMAKE_CUDA20_STANDARD_COMPILE_OPTION -std=c++20)
  set(CMAKE_CUDA20_EXTENSION_COMPILE_OPTION -std=c++20)
  # nvcc applies this to host code alone, which in these files only launches kernels.
  string(REPLACE -O3 -O1 CMAKE_CUDA_FLAGS_RELEASE "${CMAKE_CUDA_FLAGS_RELEASE}")
  find_package(CUDAToolkit REQUIRED)
  if(CMAKE_CUDA_RUNTIME_LIBRARY STREQUAL Static)
    set(BATCHPROX_CUDA_RUNTIME CUDA::cudart_static)
  else()
    set(BATCHPROX_CUDA_RUNTIME CUDA::cudart)
  endif()
elseif(BATCHPROX_CUDA)
  message(NOTICE "batchprox: nvcc was not found, so this build is CPU-only")
endif()

# Each Highway target costs a compilation of every CPU kernel. x86 keeps AVX-512, AVX2 and plain C++.
set(BATCHPROX_SKIPPED_TARGETS "HWY_SSSE3|HWY_SSE4|HWY_SVE|HWY_SVE2|HWY_SVE_256|HWY_SVE2_128"
  CACHE STRING "Highway targets not to build")

# Nothing reads errno or floating-point flags; saying so lets loops with roots and selects vectorise.
set(host_flags -Wall -Wextra -Wshadow -fno-math-errno -fno-trapping-math -fopenmp-simd)
set(device_flags -lineinfo --expt-relaxed-constexpr -Xcompiler=-Wall,-Wextra)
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
