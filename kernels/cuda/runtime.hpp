// The CUDA runtime as plain C++, for dispatch code. In a build without CUDA, runtime_absent.cpp
// stands in for it. Guard calls of kernels with `if constexpr (cuda::built)`.
#pragma once

#include <cstddef>
#include <optional>
#include <string>

#include "batchprox/detail/gpu/runtime.hpp"
#include "batchprox/device.hpp"

namespace batchprox::cuda {

using detail::gpu::Arena;
using detail::gpu::check;
using detail::gpu::Limits;
using detail::gpu::limits;
using detail::gpu::pool_allocate;
using detail::gpu::pool_free;
using detail::gpu::Workspace;

inline constexpr bool built = BATCHPROX_WITH_CUDA;

// The reason why device_count() is 0, such as "no NVIDIA driver is installed".
std::optional<std::string> why_no_gpu();

// Throws CudaError with that reason.
void require_device();

// The reason why a GPU cannot run this build's kernels now. Asking creates a context on it.
std::optional<std::string> why_unusable(int device);

// These concern the calling thread.
int current_gpu();
void use_gpu(int device);

// Of the current GPU.
Index free_memory();

// Where `pointer` lies, if the current GPU cannot use it: "host memory" or "the memory of GPU 1".
std::optional<std::string> unreachable_place(const void* pointer);

bool is_capturing(StreamHandle stream);

}  // namespace batchprox::cuda
