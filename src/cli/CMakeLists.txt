find_package(fmt REQUIRED)
find_package(CLI11 REQUIRED)
find_package(nlohmann_json REQUIRED)

# A command registers itself, so every file here is part of the program; see command.hpp.
file(GLOB commands CONFIGURE_DEPENDS *_command.cpp)
file(GLOB helpers CONFIGURE_DEPENDS *.cpp)
list(FILTER helpers EXCLUDE REGEX "/(cluster_[a-z]+|[a-z]+_command|main)\\.cpp$")
# The longest comes first, so that no core idles at the end of the build.
add_library(batchprox_commands OBJECT)
batchprox_join(batchprox_commands helpers_unit.cpp ${helpers})
target_sources(batchprox_commands PRIVATE main.cpp ${commands})
target_link_libraries(batchprox_commands PUBLIC batchprox_io batchprox_workload fmt::fmt Threads::Threads
  PRIVATE CLI11::CLI11 nlohmann_json::nlohmann_json)
# The loops that matter are in the libraries.
target_compile_options(batchprox_commands PRIVATE $<$<CONFIG:Release>:-O1>)
batchprox_precompile(batchprox_commands chrono filesystem fmt/format.h)
# Parsing runs once, and optimising CLI11 would double the time that these files take to compile.
set_source_files_properties(main.cpp PROPERTIES COMPILE_OPTIONS -O0 SKIP_PRECOMPILE_HEADERS ON)

# The demo's recording, as the text of an array's initialiser.
file(READ sample/eeg.dat sample HEX)
string(REGEX REPLACE "(..)" "0x\\1," sample "${sample}")
file(CONFIGURE OUTPUT eeg.inc CONTENT "${sample}\n")
target_include_directories(batchprox_commands PRIVATE ${CMAKE_CURRENT_BINARY_DIR})

add_executable(batchprox_cli cluster_single.cpp)
set_target_properties(batchprox_cli PROPERTIES OUTPUT_NAME batchprox)
set(programs batchprox_cli)

option(BATCHPROX_MPI "Build batchprox-mpi where MPI is found" ON)
if(BATCHPROX_MPI AND NOT SKBUILD)
  set(MPI_CXX_SKIP_MPICXX ON)
  find_package(MPI QUIET COMPONENTS CXX)
  if(MPI_CXX_FOUND)
    add_executable(batchprox_mpi cluster_mpi.cpp)
    set_target_properties(batchprox_mpi PROPERTIES OUTPUT_NAME batchprox-mpi)
    target_link_libraries(batchprox_mpi PRIVATE MPI::MPI_CXX)
    list(APPEND programs batchprox_mpi)
  endif()
endif()

foreach(program ${programs})
  target_link_libraries(${program} PRIVATE batchprox_commands)
  set_target_properties(${program} PROPERTIES INSTALL_RPATH_USE_LINK_PATH ON)
endforeach()
if(NOT SKBUILD)
  install(TARGETS ${programs})
  install(FILES sample/LICENSE TYPE DOC RENAME LICENSE.matplotlib)
endif()
