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

# Adds files, named from the project's root, to the library. CUDA files count only with nvcc.
function(batchprox_sources)
  cmake_parse_arguments(PARSE_ARGV 0 arg "" "" CUDA)
  set(files ${arg_UNPARSED_ARGUMENTS})
  if(BATCHPROX_WITH_CUDA)
    list(APPEND files ${arg_CUDA})
  endif()
  list(TRANSFORM files PREPEND ${PROJECT_SOURCE_DIR}/)
  target_sources(batchprox PRIVATE ${files})
endfunction()

# The same for C++ files in which the compiler must not fuse a product into a sum. They go without
# the precompiled header, from which g++ would take its own setting back.
function(batchprox_unfused_sources)
  batchprox_sources(${ARGN})
  list(TRANSFORM ARGN PREPEND ${PROJECT_SOURCE_DIR}/)
  set_source_files_properties(${ARGN} TARGET_DIRECTORY batchprox
    PROPERTIES COMPILE_OPTIONS -ffp-contract=off SKIP_PRECOMPILE_HEADERS ON)
endfunction()

# Adds CUDA files as one translation unit: nvcc spends seconds on the headers of each.
function(batchprox_cuda_unit name)
  if(BATCHPROX_WITH_CUDA)
    list(TRANSFORM ARGN REPLACE ".+" "#include \"\\0\"\n")
    string(JOIN "" content ${ARGN})
    file(CONFIGURE OUTPUT ${name}.cu CONTENT "${content}")
    target_sources(batchprox PRIVATE ${CMAKE_CURRENT_BINARY_DIR}/${name}.cu)
  endif()
endfunction()

batchprox_precompile(batchprox)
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
