// The denoising solvers on the current GPU, for float and double. Each takes its scratch memory
// from an arena, and its `reserve` takes just as much. Which one runs depends on the shape of a
// problem alone, so that its bits do not depend on the batch around it.
#pragma once

#include <algorithm>
#include <cmath>

#include "common/denoise/choice.hpp"
#include "common/denoise/work.hpp"
#include "cuda/runtime.hpp"

namespace batchprox::denoising {

// `direct` cuts a long signal into segments. The work within one and that along their borders are
// both serial, and a length near √samples makes their sum least. It holds whole cells.
inline Index gpu_segment_length(Index samples) {
  if (samples <= policy::fused_samples) return samples;
  const auto root = static_cast<Index>(std::sqrt(static_cast<double>(samples)));
  constexpr Index multiple = policy::segment_multiple;
  return std::max(divide_up(root, multiple) * multiple, policy::shortest_segment);
}

// `direct` in one kernel, for problems of few and short signals with a given λ.
template <class T>
struct FusedDirect {
  static bool fits(const SignalBatch<T>& batch) {
    return !batch.choose && batch.samples <= policy::fused_samples &&
           batch.signals <= policy::fused_signals;
  }
  static void reserve(cuda::Arena& arena, const SignalBatch<T>& batch);
  static void solve(StreamHandle stream, cuda::Arena& arena, const SignalBatch<T>& batch,
                    const Progress& progress);
};

// `direct` with a kernel for each phase, and long signals cut into segments.
template <class T>
struct GridDirect {
  static void reserve(cuda::Arena& arena, const SignalBatch<T>& batch);
  static void solve(StreamHandle stream, cuda::Arena& arena, const SignalBatch<T>& batch,
                    const Progress& progress);
};

void report_problems(StreamHandle stream, const SignalsApart& apart);

// `fb` and `fista` in one kernel, for problems that fit in a thread block's shared memory.
template <class T>
struct ResidentIteration {
  static bool fits(const SignalBatch<T>& batch, const Regulariser<T>& regulariser);
  static void solve(StreamHandle stream, const SignalBatch<T>& batch,
                    const Regulariser<T>& regulariser, const Progress& progress);
};

// `fb` and `fista` with a kernel for each phase, for problems of any size.
template <class T>
struct GridIteration {
  static void reserve(cuda::Arena& arena, const SignalBatch<T>& batch,
                      const Regulariser<T>& regulariser);
  static void solve(StreamHandle stream, cuda::Arena& arena, const SignalBatch<T>& batch,
                    const Regulariser<T>& regulariser, const Progress& progress);
};

}  // namespace batchprox::denoising
