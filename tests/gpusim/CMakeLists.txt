# The simulator is a project of its own, which `run` builds at its first use.
cmake_minimum_required(VERSION 3.25)
project(gpusim LANGUAGES CXX)

set(CMAKE_CXX_STANDARD 20)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
find_package(CUDAToolkit REQUIRED)

# Every entry point of the real runtime gets a weak stand-in that stops with its name. The messages
# of errors need no GPU, and are left to the real one.
execute_process(COMMAND ${CMAKE_NM} --dynamic --defined-only ${CUDA_cudart_LIBRARY}
  OUTPUT_VARIABLE symbols COMMAND_ERROR_IS_FATAL ANY)
string(REGEX MATCHALL " T _*cuda[A-Za-z0-9_]+" names "${symbols}")
list(FILTER names EXCLUDE REGEX "cudaGetError|cudaCreateChannelDesc")
list(REMOVE_DUPLICATES names)
list(TRANSFORM names REPLACE " T (.+)" "MISSING(\\1)")
list(JOIN names "\n" stand_ins)
file(CONFIGURE OUTPUT missing.cpp CONTENT [[
extern "C" void gpusim_missing(const char*);
#define MISSING(name) \
  extern "C" __attribute__((weak, visibility("default"))) void name() { gpusim_missing(#name); }
${stand_ins}
]])

add_library(gpusim SHARED
  execute/allocations.cpp
  execute/arithmetic.cpp
  execute/memory.cpp
  execute/warps.cpp
  ptx/decode.cpp
  ptx/fatbin.cpp
  ptx/scan.cpp
  runtime/devices.cpp
  runtime/kernels.cpp
  runtime/memory.cpp
  runtime/streams.cpp
  timing/replay.cpp
  timing/schedule.cpp
  ${PROJECT_BINARY_DIR}/missing.cpp)
target_include_directories(gpusim PRIVATE .)
target_include_directories(gpusim SYSTEM PRIVATE ${CUDAToolkit_INCLUDE_DIRS})
# Each instruction must round once, in the mode that it names.
target_compile_options(gpusim PRIVATE
  -O3 -march=native -ffp-contract=off -frounding-math -fno-math-errno -fvisibility=hidden)
target_link_libraries(gpusim PRIVATE -l:libzstd.so.1 -l:liblz4.so.1)

# A simulated program still loads the real runtime, which `run` puts on its path.
file(CONFIGURE OUTPUT runtime-folder CONTENT "${CUDAToolkit_LIBRARY_DIR}\n")
