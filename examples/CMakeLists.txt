# A project of its own, as yours would be:
#
#   cmake --install build --prefix PREFIX
#   cmake -S examples -B examples-build -DCMAKE_PREFIX_PATH=PREFIX
cmake_minimum_required(VERSION 3.25)
project(batchprox_examples LANGUAGES CXX)

find_package(batchprox REQUIRED)
enable_testing()

file(GLOB examples *.cpp)
if(batchprox_WITH_CUDA)
  if(NOT DEFINED CMAKE_CUDA_ARCHITECTURES)
    set(CMAKE_CUDA_ARCHITECTURES 75)
  endif()
  set(CMAKE_CUDA_RUNTIME_LIBRARY None)  # The package brings the runtime that it was built with.
  enable_language(CUDA)
  file(GLOB examples *.cpp *.cu)
endif()

foreach(source ${examples})
  cmake_path(GET source STEM name)
  cmake_path(GET source EXTENSION ending)
  add_executable(${name} ${source})
  target_link_libraries(${name} PRIVATE batchprox::batchprox)
  add_test(NAME ${name} COMMAND ${name})
  if(ending STREQUAL .cu)
    set_tests_properties(${name} PROPERTIES LABELS device)
  endif()
endforeach()
