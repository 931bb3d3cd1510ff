cmake_minimum_required(VERSION 3.25)
project(batchprox VERSION 0.1.0 LANGUAGES CXX
  DESCRIPTION "Batched proximity operators on CUDA and CPU")

option(BATCHPROX_CUDA "Build the CUDA back end where nvcc is found" ON)
option(BATCHPROX_CLI "Build the command line" ${PROJECT_IS_TOP_LEVEL})
option(BATCHPROX_PYTHON "Build the Python module" OFF)
option(BATCHPROX_TESTS "Build the tests" OFF)
option(BATCHPROX_BENCHMARKS "Build the benchmarks" OFF)
option(BATCHPROX_WERROR "Treat warnings as errors" OFF)
option(BATCHPROX_SANITIZE "Build with ASan and UBSan" OFF)

include(GNUInstallDirs)
include(cmake/Toolchain.cmake)

find_package(hwy 1.0 REQUIRED)
find_package(TBB REQUIRED)
find_package(Threads REQUIRED)

# What code inside the project compiles with, and users of the package do not.
add_library(batchprox_internal INTERFACE)
target_include_directories(batchprox_internal INTERFACE src kernels)
target_compile_definitions(batchprox_internal INTERFACE
  BATCHPROX_WITH_CUDA=$<BOOL:${BATCHPROX_WITH_CUDA}>
  "HWY_DISABLED_TARGETS=(${BATCHPROX_SKIPPED_TARGETS})")
target_compile_options(batchprox_internal INTERFACE ${BATCHPROX_FLAGS})

add_library(batchprox STATIC)
add_library(batchprox::batchprox ALIAS batchprox)
target_include_directories(batchprox PUBLIC
  $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include> $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
# A user's CMake 3.25 does not know C++20 for nvcc, so that flag is given by hand.
target_compile_options(batchprox INTERFACE $<INSTALL_INTERFACE:$<$<COMPILE_LANGUAGE:CUDA>:-std=c++20>>)
target_link_libraries(batchprox PRIVATE
  $<BUILD_INTERFACE:batchprox_internal> hwy::hwy hwy::hwy_contrib TBB::tbb Threads::Threads)
if(BATCHPROX_WITH_CUDA)
  target_link_libraries(batchprox PUBLIC ${BATCHPROX_CUDA_RUNTIME})
endif()

# C++ files in which the compiler must not fuse a product into a sum. They need a precompiled header
# of their own, as g++ takes that setting from it.
add_library(batchprox_unfused OBJECT)
target_include_directories(batchprox_unfused PRIVATE include)
target_compile_options(batchprox_unfused PRIVATE -ffp-contract=off)
target_link_libraries(batchprox_unfused PRIVATE batchprox_internal hwy::hwy)
target_sources(batchprox PRIVATE $<TARGET_OBJECTS:batchprox_unfused>)

# These two add files, named from the project's root, to the library.
function(batchprox_unfused_sources)
  list(TRANSFORM ARGN PREPEND ${PROJECT_SOURCE_DIR}/)
  target_sources(batchprox_unfused PRIVATE ${ARGN})
endfunction()

# CUDA files count only with nvcc.
function(batchprox_sources)
  cmake_parse_arguments(PARSE_ARGV 0 arg "" "" CUDA)
  set(files ${arg_UNPARSED_ARGUMENTS})
  if(BATCHPROX_WITH_CUDA)
    list(APPEND files ${arg_CUDA})
  endif()
  list(TRANSFORM files PREPEND ${PROJECT_SOURCE_DIR}/)
  target_sources(batchprox PRIVATE ${files})
endfunction()

# Adds files as one unit, NAME.cpp or NAME.cu: see batchprox_join. Their hot loops ask for SIMD
# themselves or are on the GPU, so -O3 would buy nothing but compile time.
function(batchprox_unit name)
  if(BATCHPROX_WITH_CUDA OR NOT name MATCHES "\\.cu$")
    batchprox_join(batchprox ${name} ${ARGN})
    set_source_files_properties(${CMAKE_CURRENT_BINARY_DIR}/${name} TARGET_DIRECTORY batchprox
      PROPERTIES COMPILE_OPTIONS $<$<AND:$<CONFIG:Release>,$<COMPILE_LANGUAGE:CXX>>:-O2>)
  endif()
endfunction()

batchprox_precompile(batchprox ${BATCHPROX_SIMD_HEADERS})
batchprox_precompile(batchprox_unfused ${BATCHPROX_SIMD_HEADERS})
foreach(part core prox denoise disperse)
  add_subdirectory(src/${part})
endforeach()

if(BATCHPROX_CLI)
  add_subdirectory(src/workload)
  add_subdirectory(src/io)
  add_subdirectory(src/cli)
  add_custom_target(programs DEPENDS batchprox_cli $<TARGET_NAME_IF_EXISTS:batchprox_mpi>)
endif()
if(BATCHPROX_PYTHON)
  add_subdirectory(python)
endif()
if(BATCHPROX_TESTS)
  enable_testing()
  add_subdirectory(tests)
endif()
if(BATCHPROX_BENCHMARKS)
  add_subdirectory(bench)
endif()
if(NOT SKBUILD)
  include(cmake/Package.cmake)
endif()
