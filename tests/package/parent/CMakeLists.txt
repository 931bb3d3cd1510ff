# A user's project that builds batchprox as a part of itself; see scripts/check-fetch.
cmake_minimum_required(VERSION 3.25)
project(user LANGUAGES CXX)

cmake_path(SET checkout NORMALIZE ${PROJECT_SOURCE_DIR}/../../..)
include(FetchContent)
FetchContent_Declare(batchprox SOURCE_DIR ${checkout})
FetchContent_MakeAvailable(batchprox)

add_executable(user ${checkout}/examples/prox_on_cpu.cpp)
target_link_libraries(user PRIVATE batchprox::batchprox)
