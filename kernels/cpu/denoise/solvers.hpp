// The denoising solvers on the CPU, for float and double.
#pragma once

#include "common/denoise/work.hpp"

namespace batchprox::denoising {

template <class T>
struct DirectOnCpu {
  static std::size_t scratch_size(Cpu backend, const SignalBatch<T>& batch);
  static void solve(Cpu backend, const SignalBatch<T>& batch, const Progress& progress);
};

template <class T>
struct IterationOnCpu {
  static std::size_t scratch_size(Cpu backend, const SignalBatch<T>& batch,
                                  const Regulariser<T>& regulariser);
  static void solve(Cpu backend, const SignalBatch<T>& batch, const Regulariser<T>& regulariser,
                    const Progress& progress);
};

}  // namespace batchprox::denoising
