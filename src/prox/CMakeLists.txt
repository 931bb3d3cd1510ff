if(BATCHPROX_WITH_CUDA)
  set(on_gpu cuda/prox/layout.cpp cuda/prox/prox.cpp)
endif()
batchprox_unit(prox_unit.cpp prox/arguments.cpp prox/operators.cpp prox/prox.cpp prox/staged.cpp
  ${on_gpu})

# A loop's vector body and its scalar tail must round alike, or a result would depend on its place.
set(loops lane_loops rule_loops term_loops tiny_loops value_loops)
list(TRANSFORM loops REPLACE ".+" "kernels/cpu/prox/\\0.cpp")
batchprox_unfused_sources(${loops})
batchprox_join(batchprox_unfused drivers.cpp cpu/prox/derivative.cpp cpu/prox/lanes.cpp
  cpu/prox/prox.cpp cpu/prox/row.cpp cpu/prox/sort.cpp)

batchprox_sources(CUDA kernels/cuda/prox/fused_float.cu)
batchprox_unit(with_cub.cu cuda/prox/ragged.cu cuda/prox/sort.cu)
batchprox_unit(any_rule.cu cuda/prox/bracket.cu cuda/prox/derivative.cu cuda/prox/fused_double.cu
  cuda/prox/streamed.cu)
