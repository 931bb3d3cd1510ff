# A command registers itself, so its object file must be linked as it is; see command.hpp.
add_library(batchprox_commands OBJECT
  main.cpp
  arguments.cpp
  bench/command.cpp
  bench/solvers.cpp
  stream/chunked_run.cpp
  command.cpp
  console.cpp
  demo_command.cpp
  denoise/array.cpp
  denoise/command.cpp
  denoise/flags.cpp
  denoise/plot.cpp
  denoise/report.cpp
  denoise/table.cpp
  disperse/command.cpp
  disperse/input.cpp
  disperse/plot.cpp
  disperse/region.cpp
  disperse/report.cpp
  disperse/sites.cpp
  info_command.cpp
  stream/commit.cpp
  stream/journal.cpp
  stream/partial_array.cpp
  prox/command.cpp
  prox/inputs.cpp)
target_link_libraries(batchprox_commands
  PUBLIC batchprox_internal batchprox_signals batchprox_question batchprox_workload batchprox
    fmt::fmt Threads::Threads
  PRIVATE CLI11::CLI11 nlohmann_json::nlohmann_json)
batchprox_unity(batchprox_commands)
# The loops that matter are in the libraries.
target_compile_options(batchprox_commands PRIVATE $<$<CONFIG:Release>:-O1>)

# The demo's recording, as the text of an array's initialiser.
file(READ sample/eeg.dat sample HEX)
string(REGEX REPLACE "(..)" "0x\\1," sample "${sample}")
file(CONFIGURE OUTPUT eeg.inc CONTENT "${sample}\n")
target_include_directories(batchprox_commands PRIVATE ${CMAKE_CURRENT_BINARY_DIR})

add_executable(batchprox_cli stream/cluster_single.cpp)
set_target_properties(batchprox_cli PROPERTIES OUTPUT_NAME batchprox)
set(programs batchprox_cli)

option(BATCHPROX_MPI "Build batchprox-mpi where MPI is found" ON)
if(BATCHPROX_MPI AND NOT SKBUILD)
  set(MPI_CXX_SKIP_MPICXX ON)
  find_package(MPI QUIET COMPONENTS CXX)
  if(MPI_CXX_FOUND)
    add_executable(batchprox_mpi stream/cluster_mpi.cpp)
    set_target_properties(batchprox_mpi PROPERTIES OUTPUT_NAME batchprox-mpi)
    target_link_libraries(batchprox_mpi PRIVATE MPI::MPI_CXX)
    list(APPEND programs batchprox_mpi)
  endif()
endif()

foreach(program ${programs})
  target_link_libraries(${program} PRIVATE batchprox_commands)
  set_target_properties(${program} PROPERTIES INSTALL_RPATH_USE_LINK_PATH ON)
  if(BUILD_SHARED_LIBS)
    set_target_properties(${program} PROPERTIES INSTALL_RPATH $ORIGIN/../${CMAKE_INSTALL_LIBDIR})
  endif()
endforeach()
if(PROJECT_IS_TOP_LEVEL)
  add_custom_target(programs DEPENDS ${programs})
endif()
if(BATCHPROX_INSTALL)
  install(TARGETS ${programs})
  install(FILES sample/LICENSE TYPE DOC RENAME LICENSE.matplotlib)
endif()
