// The passes over long problems, in float.
#include "cuda/prox/segments.cuh"

namespace batchprox::cuda {

void pass_over_segments(StreamHandle stream, const LongWork<float>& work, Pass pass,
                        const TileLayout& layout) {
  launch_pass(stream, work, pass, layout);
}

}  // namespace batchprox::cuda
