// Cutting a batch into launches, between which the caller can see progress and stop the solve.
#pragma once

#include <algorithm>

#include "batchprox/detail/rounding.hpp"
#include "common/progress.hpp"
#include "cuda/runtime.hpp"

namespace batchprox::denoising {

// Calls launch(first, count) on consecutive parts of `total` items, none above `most`, so that no
// launch runs for long. It waits between them only for a caller who listens.
template <class Launch>
void launch_in_parts(StreamHandle stream, Index total, Index most, const Progress& progress,
                     const Launch& launch) {
  const Index part = divide_up(total, divide_up(total, most));
  const bool waits = part < total && progress && !cuda::is_capturing(stream);
  ProgressReporter reporter(progress);
  for (Index first = 0; first < total; first += part) {
    if (waits && first > 0) {
      synchronize(stream);
      reporter.advance(static_cast<double>(part) / total);
    }
    launch(first, std::min(part, total - first));
  }
}

}  // namespace batchprox::denoising
