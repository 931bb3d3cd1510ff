// In double, one kernel serves every operator.
#include "cuda/prox/fused.cuh"

namespace batchprox::cuda {

template void launch_fused(StreamHandle, AnyRule, const Batch<double>&, Selection,
                           const FusedLayout&, Index);

}  // namespace batchprox::cuda
