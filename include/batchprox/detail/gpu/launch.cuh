// The one way to launch a kernel.
//
// CUDA keeps a "last error" for each host thread, which may be one that the caller has already
// handled. A launch with <<<>>> can only be checked by reading that, so it would take the caller's
// error for its own. These functions use the launch's own status instead. They are inline because
// a kernel is known only to the copy of the CUDA runtime that its own program links.
#pragma once

#include <cuda_runtime_api.h>

#include <type_traits>

#include "batchprox/detail/gpu/runtime.hpp"

namespace batchprox::detail::gpu {

struct LaunchConfig {
  dim3 grid;
  dim3 threads;
  std::size_t shared_bytes = 0;  // Dynamic. The kernel's limit is raised if need be.
  StreamHandle stream = nullptr;
};

// Lets a kernel have more dynamic shared memory than the default 48 KB.
inline void allow_shared_memory(const void* kernel, std::size_t bytes) {
  constexpr std::size_t surely_allowed = 40 << 10;
  if (bytes <= surely_allowed) return;
  // The limit belongs to the kernel, not the launch. Setting the most there is keeps one host
  // thread from lowering it under another.
  cudaFuncAttributes attributes{};
  check(cudaFuncGetAttributes(&attributes, kernel), "reading a kernel's attributes");
  const auto most = static_cast<int>(limits().shared_per_block - attributes.sharedSizeBytes);
  check(cudaFuncSetAttribute(kernel, cudaFuncAttributeMaxDynamicSharedMemorySize, most),
        "raising a kernel's shared memory");
}

inline void launch_untyped(const char* name, const void* kernel, const LaunchConfig& config,
                           void** arguments) {
  allow_shared_memory(kernel, config.shared_bytes);
  const cudaError_t error = cudaLaunchKernel(kernel, config.grid, config.threads, arguments,
                                             config.shared_bytes, config.stream);
  if (error != cudaSuccess) check(error, (std::string("launching ") + name).c_str());
}

// Queues kernel(arguments...), or throws CudaError with `name` in its message.
template <class... Parameters>
void launch_kernel(const char* name, void (*kernel)(Parameters...), const LaunchConfig& config,
                   const std::type_identity_t<Parameters>&... arguments) {
  void* addresses[] = {static_cast<void*>(const_cast<Parameters*>(&arguments))..., nullptr};
  launch_untyped(name, reinterpret_cast<const void*>(kernel), config, addresses);
}

}  // namespace batchprox::detail::gpu
