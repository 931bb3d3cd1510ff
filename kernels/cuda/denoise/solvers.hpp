// The denoising solvers on the current GPU, for float and double. Each takes its scratch memory
// from an arena, and its `reserve` takes just as much.
#pragma once

#include "common/denoise/work.hpp"
#include "cuda/workspace.hpp"

namespace batchprox::denoising {

template <class T>
struct DirectOnGpu {
  static void reserve(cuda::Arena& arena, const Batch<T>& batch);
  static void solve(StreamHandle stream, cuda::Arena& arena, const Batch<T>& batch);
};

// The whole loop in one kernel, for problems that fit in a thread block's shared memory.
template <class T>
struct ResidentIteration {
  static bool fits(const Batch<T>& batch, const Regulariser<T>& regulariser);
  static void solve(StreamHandle stream, const Batch<T>& batch, const Regulariser<T>& regulariser);
};

// A kernel for each phase, and the batched prox, for problems of any size.
template <class T>
struct GridIteration {
  static void reserve(cuda::Arena& arena, const Batch<T>& batch, const Regulariser<T>& regulariser);
  static void solve(StreamHandle stream, cuda::Arena& arena, const Batch<T>& batch,
                    const Regulariser<T>& regulariser, const Progress& progress);
};

// Whether work on `stream` goes into a graph, so that the host must not wait for it.
bool is_capturing(StreamHandle stream);

}  // namespace batchprox::denoising
