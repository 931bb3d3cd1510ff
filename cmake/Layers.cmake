# The code is a stack of layers, a folder each. A header is included as "LAYER/header.hpp", and a
# target can include only the layers that it names, so an upward include does not compile.

# What code inside the project compiles with, and users of the package do not.
add_library(batchprox_options INTERFACE)
target_include_directories(batchprox_options INTERFACE ${PROJECT_SOURCE_DIR}/include)
target_compile_definitions(batchprox_options INTERFACE
  BATCHPROX_WITH_CUDA=$<BOOL:${BATCHPROX_WITH_CUDA}>
  $<$<BOOL:${BATCHPROX_SANITIZE}>:BATCHPROX_ASSERTIONS>
  "HWY_DISABLED_TARGETS=(${BATCHPROX_SKIPPED_TARGETS})")
target_compile_options(batchprox_options INTERFACE ${BATCHPROX_FLAGS})
target_link_libraries(batchprox_options INTERFACE ${BATCHPROX_CUDA_RUNTIME})

# The command line, the Python binding, the tests and the benchmarks see every layer.
add_library(batchprox_internal INTERFACE)
target_include_directories(batchprox_internal INTERFACE
  ${PROJECT_SOURCE_DIR}/src ${PROJECT_SOURCE_DIR}/kernels)
target_link_libraries(batchprox_internal INTERFACE batchprox_options)

# batchprox_layer(NAME [ABOVE layer...])
#
# Makes the current folder a layer. The target batchprox_NAME_headers gives its headers and those
# of the layers below it. Its include folder holds only a link to this one, because the real parent
# folder would expose the neighbours too.
function(batchprox_layer name)
  cmake_parse_arguments(PARSE_ARGV 1 arg "" "" ABOVE)
  set(folder ${CMAKE_CURRENT_BINARY_DIR}/include)
  file(MAKE_DIRECTORY ${folder})
  file(CREATE_LINK ${CMAKE_CURRENT_SOURCE_DIR} ${folder}/${name} SYMBOLIC)
  list(TRANSFORM arg_ABOVE REPLACE ".+" "batchprox_\\0_headers")
  add_library(batchprox_${name}_headers INTERFACE)
  target_include_directories(batchprox_${name}_headers INTERFACE ${folder})
  target_link_libraries(batchprox_${name}_headers INTERFACE batchprox_options ${arg_ABOVE})
endfunction()

# Users get one library, batchprox. The same objects also make up these four, so that a test or a
# benchmark of one solver builds without the kernels of the others. In a shared build all four
# stand for the one library, so that no program holds a second copy of the kernels.
foreach(part core prox denoise disperse)
  if(BUILD_SHARED_LIBS)
    add_library(batchprox_${part}_part INTERFACE)
    target_link_libraries(batchprox_${part}_part INTERFACE batchprox)
    continue()
  endif()
  add_library(batchprox_${part}_part STATIC EXCLUDE_FROM_ALL)
  if(NOT part STREQUAL core)
    target_link_libraries(batchprox_${part}_part PUBLIC batchprox_core_part)
  endif()
endforeach()
foreach(library ${BATCHPROX_LIBRARIES} ${BATCHPROX_CUDA_RUNTIME})
  target_link_libraries(batchprox_core_part INTERFACE $<LINK_ONLY:${library}>)
endforeach()

# batchprox_objects(TARGET LAYER file...)
#
# Compiles files of a layer into the library, and into the part that their folder is named after.
# TARGET carries their options.
function(batchprox_objects target layer)
  add_library(${target} OBJECT ${ARGN})
  target_link_libraries(${target} PRIVATE batchprox_${layer}_headers)
  cmake_path(GET CMAKE_CURRENT_SOURCE_DIR FILENAME part)
  if(NOT TARGET batchprox_${part}_part)
    set(part core)
  endif()
  target_sources(batchprox PRIVATE $<TARGET_OBJECTS:${target}>)
  if(NOT BUILD_SHARED_LIBS)
    target_sources(batchprox_${part}_part PRIVATE $<TARGET_OBJECTS:${target}>)
  endif()
endfunction()

# batchprox_unity(TARGET)
#
# For a target of many small files, which would spend half of their time on the same headers. Its
# files' private names must differ from each other.
function(batchprox_unity target)
  set_target_properties(${target} PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 13)
  # GCC takes the joined files for headers, where private types would be a mistake.
  target_compile_options(${target} PRIVATE $<$<CXX_COMPILER_ID:GNU>:-Wno-subobject-linkage>)
endfunction()
