// The denoising solvers on the current GPU, for float and double. Each takes its scratch memory
// from an arena, and its `reserve` takes just as much. Which one runs depends on the shape of a
// problem alone, so that its bits do not depend on the batch around it.
#pragma once

#include "common/denoise/work.hpp"
#include "cuda/workspace.hpp"

namespace batchprox::denoising {

// `direct` in one kernel, for problems of few and short signals.
template <class T>
struct FusedDirect {
  static bool fits(const SignalBatch<T>& batch) {
    return batch.samples <= policy::fused_samples && batch.signals <= policy::fused_signals;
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

// `fb` and `fista` in one kernel, for problems that fit in a thread block's shared memory.
template <class T>
struct ResidentIteration {
  static bool fits(const SignalBatch<T>& batch, const Regulariser<T>& regulariser);
  static void solve(StreamHandle stream, const SignalBatch<T>& batch,
                    const Regulariser<T>& regulariser, const Progress& progress);
};

// `fb` and `fista` with a kernel for each phase, and the batched prox, for problems of any size.
template <class T>
struct GridIteration {
  static void reserve(cuda::Arena& arena, const SignalBatch<T>& batch,
                      const Regulariser<T>& regulariser);
  static void solve(StreamHandle stream, cuda::Arena& arena, const SignalBatch<T>& batch,
                    const Regulariser<T>& regulariser, const Progress& progress);
};

}  // namespace batchprox::denoising
