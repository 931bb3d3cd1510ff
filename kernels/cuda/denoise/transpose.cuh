// How threads share the runs of `direct`, which move samples between the caller's rows and a
// bundle's packs. A warp takes eight consecutive samples of four neighbouring segments at a time,
// so that it touches whole 32-byte sectors on both sides with no help from shared memory.
#pragma once

#include "common/denoise/direct.hpp"

namespace batchprox::denoising {

inline constexpr int threads_per_run = 8;

template <class Phase, class T>
__device__ __forceinline__ void transpose_run(Phase phase, const SignalBatch<T>& batch,
                                              const Bundle& bundle, Index thread) {
  const Segment segment = bundle.segment(thread / threads_per_run);
  phase(batch, bundle, segment, Run{thread % threads_per_run, segment.length, threads_per_run});
}

}  // namespace batchprox::denoising
