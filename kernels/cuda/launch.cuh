// The one way to launch a kernel.
//
// CUDA keeps a "last error" for each host thread, which may be one that the caller has already
// handled. A launch with <<<>>> can only be checked by reading that, so it would take the caller's
// error for its own. These functions use the launch's own status instead.
#pragma once

#include <cuda_runtime_api.h>

#include <cstddef>
#include <type_traits>

#include "cuda/runtime.hpp"

namespace batchprox::cuda {

struct LaunchConfig {
  dim3 grid;
  dim3 threads;
  std::size_t shared_bytes = 0;  // Dynamic. The kernel's limit is raised if need be.
  StreamHandle stream = nullptr;
};

void launch_untyped(const char* name, const void* kernel, const LaunchConfig& config,
                    void** arguments);

// Queues kernel(arguments...), or throws CudaError with `name` in its message.
template <class... Parameters>
void launch_kernel(const char* name, void (*kernel)(Parameters...), const LaunchConfig& config,
                   const std::type_identity_t<Parameters>&... arguments) {
  void* addresses[] = {static_cast<void*>(const_cast<Parameters*>(&arguments))..., nullptr};
  launch_untyped(name, reinterpret_cast<const void*>(kernel), config, addresses);
}

// Runs `call`, which returns the status of one of CUB's device-wide algorithms or of its size
// query. CUB takes the thread's last error for its own and clears it, so that is dropped first.
template <class Call>
void call_cub(const char* doing, const Call& call) {
  static_cast<void>(cudaGetLastError());
  check(call(), doing);
}

}  // namespace batchprox::cuda
