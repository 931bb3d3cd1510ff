find_package(GTest REQUIRED)
find_package(rapidcheck REQUIRED)

# Tests are large and run once: optimising them costs more time than it saves.
string(REPLACE -O3 -O0 CMAKE_CXX_FLAGS_RELEASE "${CMAKE_CXX_FLAGS_RELEASE}")

# So does instrumenting them: the sanitizers watch the product's code alone.
set_directory_properties(PROPERTIES COMPILE_OPTIONS "")

add_library(test_support STATIC support/main.cpp)
target_include_directories(test_support PUBLIC .)
target_link_libraries(test_support PUBLIC
  batchprox_core_part batchprox_internal hwy::hwy GTest::gtest GTest::gmock rapidcheck)

# Device tests run on a GPU, or else on the simulator, which can stand in only for a shared runtime.
if(BATCHPROX_CUDA_RUNTIME STREQUAL CUDA::cudart)
  set(device_launcher ${CMAKE_CURRENT_SOURCE_DIR}/with-gpu)
endif()

# batchprox_tests(NAME file... [CUDA file...] USES library...)
#
# One program, run as two tests. A device test is one with "Cuda" in its full name.
function(batchprox_tests name)
  cmake_parse_arguments(PARSE_ARGV 1 arg "" "" "CUDA;USES")
  add_executable(${name} ${arg_UNPARSED_ARGUMENTS})
  if(BATCHPROX_WITH_CUDA)
    target_sources(${name} PRIVATE ${arg_CUDA})
  endif()
  target_link_libraries(${name} PRIVATE ${arg_USES} test_support)
  set(report --gtest_brief=1 --gtest_output=xml:${PROJECT_BINARY_DIR}/test-results/${name})
  add_test(NAME ${name}.cpu COMMAND ${name} --gtest_filter=-*Cuda* ${report}.cpu.xml)
  set_tests_properties(${name}.cpu PROPERTIES LABELS cpu)
  if(NOT BATCHPROX_WITH_CUDA)
    return()
  endif()
  add_test(NAME ${name}.device
    COMMAND ${device_launcher} $<TARGET_FILE:${name}> --gtest_filter=*Cuda* ${report}.device.xml)
  set_tests_properties(${name}.device PROPERTIES LABELS device)
endfunction()

foreach(part prox denoise disperse io large runtime workload)
  add_subdirectory(${part})
endforeach()

# The command line, the installed package and the Python module are tested from Python.
find_package(Python 3.11 REQUIRED COMPONENTS Interpreter)

# batchprox_pytest(NAME LABEL FOLDER [pytest option...])
function(batchprox_pytest name label folder)
  add_test(NAME ${name} WORKING_DIRECTORY ${PROJECT_SOURCE_DIR}
    COMMAND ${${label}_launcher} ${Python_EXECUTABLE} -m pytest -q -p no:cacheprovider
      tests/${folder} --junitxml=${PROJECT_BINARY_DIR}/test-results/${name}.xml ${ARGN})
  set_tests_properties(${name} PROPERTIES LABELS ${label}
    ENVIRONMENT BATCHPROX_BIN=${CMAKE_RUNTIME_OUTPUT_DIRECTORY})
endfunction()

if(BATCHPROX_CLI)
  set(folders cli)
endif()
if(BATCHPROX_CLI AND BATCHPROX_INSTALL AND NOT BATCHPROX_SANITIZE)
  list(APPEND folders package)
endif()
if(BATCHPROX_PYTHON)
  list(APPEND folders python)
endif()
foreach(folder ${folders})
  batchprox_pytest(${folder}.cpu cpu ${folder} -m "not device")
  if(BATCHPROX_WITH_CUDA)
    batchprox_pytest(${folder}.device device ${folder} -m device)
  endif()
endforeach()
if(BATCHPROX_WITH_CUDA)
  batchprox_pytest(gpusim simulator gpusim/test)
endif()
if(device_launcher AND BATCHPROX_CLI AND BATCHPROX_PYTHON)
  batchprox_pytest(bundle bundle bundle)
endif()
if(TEST package.device)
  # The two share the examples' build.
  set_tests_properties(package.cpu package.device PROPERTIES RESOURCE_LOCK examples)
endif()
