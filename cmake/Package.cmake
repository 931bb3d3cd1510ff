# The installed CMake package: find_package(batchprox) gives batchprox::batchprox.

include(CMakePackageConfigHelpers)
set(package_dir ${CMAKE_INSTALL_LIBDIR}/cmake/batchprox)

install(TARGETS batchprox EXPORT batchproxTargets)
install(DIRECTORY include/batchprox TYPE INCLUDE)
install(FILES LICENSE TYPE DOC)
install(EXPORT batchproxTargets NAMESPACE batchprox:: DESTINATION ${package_dir})

configure_package_config_file(cmake/batchproxConfig.cmake.in batchproxConfig.cmake
  INSTALL_DESTINATION ${package_dir})
write_basic_package_version_file(batchproxConfigVersion.cmake COMPATIBILITY AnyNewerVersion)
install(FILES ${PROJECT_BINARY_DIR}/batchproxConfig.cmake
  ${PROJECT_BINARY_DIR}/batchproxConfigVersion.cmake DESTINATION ${package_dir})
