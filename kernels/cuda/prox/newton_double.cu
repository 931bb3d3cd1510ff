// The on-chip kernels of Method::newton, and of the derivatives, in double.
#include "cuda/prox/on_chip.cuh"
#include "cuda/prox/own_search.cuh"

namespace batchprox::cuda {

void search_on_chip(StreamHandle stream, const OnChip<double>& work, Index grid) {
  with_family(work.batch.kind, [&](auto rule) {
    launch_on_chip<OwnSearch, double, typename decltype(rule)::Family>(stream, work, grid);
  });
}

}  // namespace batchprox::cuda
