batchprox_sources(src/prox/arguments.cpp src/prox/operators.cpp src/prox/prox.cpp src/prox/staged.cpp
  kernels/cpu/prox/prox.cpp kernels/cpu/prox/sort.cpp)

# A loop's vector body and its scalar tail must round alike, or a result would depend on its place.
set(loops derivative lanes row rule_loops term_loops value_loops)
list(TRANSFORM loops REPLACE ".+" "kernels/cpu/prox/\\0.cpp")
batchprox_unfused_sources(${loops})

batchprox_sources(CUDA kernels/cuda/prox/fused_float.cu kernels/cuda/prox/layout.cpp
  kernels/cuda/prox/prox.cpp)
batchprox_cuda_unit(with_cub cuda/prox/ragged.cu cuda/prox/sort.cu)
batchprox_cuda_unit(any_rule cuda/prox/bracket.cu cuda/prox/derivative.cu cuda/prox/fused_double.cu
  cuda/prox/streamed.cu)
