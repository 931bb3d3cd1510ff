# A wheel holds the module, the command, and every library that a plain Linux system lacks.

set_target_properties(batchprox_python PROPERTIES INSTALL_RPATH $ORIGIN/lib)
install(TARGETS batchprox_python RUNTIME_DEPENDENCY_SET bundled DESTINATION batchprox)
set(programs batchprox_python)
if(TARGET batchprox_cli)
  set_target_properties(batchprox_cli PROPERTIES INSTALL_RPATH $ORIGIN/../lib)
  install(TARGETS batchprox_cli RUNTIME_DEPENDENCY_SET bundled DESTINATION batchprox/bin)
  list(APPEND programs batchprox_cli)
endif()
# Unlike a RUNPATH, an RPATH also serves the bundled libraries when they look for each other.
set_property(TARGET ${programs} APPEND PROPERTY LINK_OPTIONS LINKER:--disable-new-dtags)
# A shared CUDA runtime is not bundled, and stays where the toolkit has it.
string(COMPARE EQUAL "${BATCHPROX_CUDA_RUNTIME}" CUDA::cudart shared_runtime)
set_target_properties(${programs} PROPERTIES INSTALL_RPATH_USE_LINK_PATH ${shared_runtime})

install(RUNTIME_DEPENDENCY_SET bundled DESTINATION batchprox/lib
  PRE_INCLUDE_REGEXES "^lib(hwy|tbb|fmt|iconv|z\\.)" PRE_EXCLUDE_REGEXES ".")

foreach(library libhwy libtbb libfmt libfast-float libcli11 nlohmann-json3 zlib1g)
  install(FILES /usr/share/doc/${library}-dev/copyright
    DESTINATION batchprox/lib/licences RENAME ${library} OPTIONAL)
endforeach()
get_property(fetched GLOBAL PROPERTY BATCHPROX_FETCHED)
foreach(package ${fetched})
  FetchContent_GetProperties(${package} SOURCE_DIR source)
  file(GLOB licences ${source}/LICENSE*)
  install(FILES ${licences} DESTINATION batchprox/lib/licences/${package})
endforeach()
file(GLOB nanobind_licence ${nanobind_DIR}/../../nanobind-*.dist-info/licenses/LICENSE)
install(FILES ${nanobind_licence} DESTINATION batchprox/lib/licences RENAME nanobind)
