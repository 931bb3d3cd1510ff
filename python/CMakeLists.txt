# The Python package. An ordinary build leaves it importable from this folder of the build tree.

find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
execute_process(COMMAND ${Python_EXECUTABLE} -m nanobind --cmake_dir
  OUTPUT_VARIABLE nanobind_ROOT OUTPUT_STRIP_TRAILING_WHITESPACE)
find_package(nanobind CONFIG REQUIRED)

# The binding only passes pointers on, so it is built as one unit, for size.
nanobind_add_module(batchprox_python NB_SUPPRESS_WARNINGS
  binding/call.cpp binding/columns.cpp binding/denoise.cpp binding/disperse.cpp binding/dlpack.cpp
  binding/gpu.cpp binding/module.cpp binding/operator_call.cpp binding/operators.cpp
  binding/small_call.cpp binding/xla.cpp)
target_link_libraries(batchprox_python PRIVATE
  batchprox_internal batchprox_signals batchprox_question batchprox ${CMAKE_DL_LIBS})

# A static CUDA runtime must not meet the one that torch or CuPy loads.
target_link_options(batchprox_python PRIVATE LINKER:--exclude-libs,ALL)
set(package ${CMAKE_CURRENT_BINARY_DIR}/batchprox)
set_target_properties(batchprox_python PROPERTIES
  OUTPUT_NAME _native LIBRARY_OUTPUT_DIRECTORY ${package} UNITY_BUILD ON
  UNITY_BUILD_BATCH_SIZE 0)

if(SKBUILD)
  include(Wheel.cmake)
else()
  file(MAKE_DIRECTORY ${package})
  file(GLOB modules CONFIGURE_DEPENDS batchprox/*)
  list(FILTER modules EXCLUDE REGEX __pycache__)
  foreach(file ${modules} ${CMAKE_RUNTIME_OUTPUT_DIRECTORY})
    get_filename_component(name ${file} NAME)
    file(CREATE_LINK ${file} ${package}/${name} SYMBOLIC)
  endforeach()
endif()
