set(cpu derivative lanes prox row rule_loops sort term_loops value_loops)
list(TRANSFORM cpu REPLACE ".+" "kernels/cpu/prox/\\0.cpp")
batchprox_sources(src/prox/arguments.cpp src/prox/operators.cpp src/prox/prox.cpp src/prox/staged.cpp ${cpu})

# A loop's vector body and its scalar tail must round alike, or a result would depend on its place.
list(TRANSFORM cpu PREPEND ${PROJECT_SOURCE_DIR}/)
set_source_files_properties(${cpu} TARGET_DIRECTORY batchprox PROPERTIES COMPILE_OPTIONS -ffp-contract=off)

set(cuda bracket.cu derivative.cu fused_double.cu fused_float.cu layout.cpp prox.cpp ragged.cu sort.cu streamed.cu)
list(TRANSFORM cuda PREPEND kernels/cuda/prox/)
batchprox_sources(CUDA ${cuda})
