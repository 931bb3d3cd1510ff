// In float, where instructions are the limit, each operator has its own kernel.
#include "cuda/prox/fused.cuh"

namespace batchprox::cuda {

#define BATCHPROX_INSTANTIATE(kind, Rule)                                               \
  template void launch_fused(StreamHandle, rules::Rule, const Batch<float>&, Selection, \
                             const FusedLayout&, Index);
BATCHPROX_OPERATORS(BATCHPROX_INSTANTIATE)
#undef BATCHPROX_INSTANTIATE

}  // namespace batchprox::cuda
