// The kernels for long problems, in double.
#include "cuda/prox/long_steps.cuh"

namespace batchprox::cuda {

void run_steps(StreamHandle stream, const LongWork<double>& work, Step first, Step last,
               const TileLayout& layout, std::size_t shared_bytes) {
  launch_steps(stream, work, first, last, layout, shared_bytes);
}

}  // namespace batchprox::cuda
