// Launching kernels, ours and CUB's.
#pragma once

#include "batchprox/detail/gpu/launch.cuh"
#include "cuda/runtime.hpp"

namespace batchprox::cuda {

using detail::gpu::launch_kernel;
using detail::gpu::LaunchConfig;

// Runs `call`, which returns the status of one of CUB's device-wide algorithms or of its size
// query. CUB takes the thread's last error for its own and clears it, so that is dropped first.
template <class Call>
void call_cub(const char* doing, const Call& call) {
  static_cast<void>(cudaGetLastError());
  check(call(), doing);
}

}  // namespace batchprox::cuda
