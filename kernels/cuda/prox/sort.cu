// The on-chip kernels of Method::sort.
#include "cuda/prox/on_chip.cuh"
#include "cuda/prox/sort.cuh"

namespace batchprox::cuda {

template <class T>
void sort_on_chip(StreamHandle stream, const OnChip<T>& work, Index grid) {
  launch_on_chip<SortAndScan, T, Hinge>(stream, work, grid);
}

template void sort_on_chip(StreamHandle, const OnChip<float>&, Index);
template void sort_on_chip(StreamHandle, const OnChip<double>&, Index);

}  // namespace batchprox::cuda
