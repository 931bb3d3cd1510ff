// The CUDA runtime as plain C++, for dispatch code. In a build without CUDA, runtime_absent.cpp
// stands in for it. Guard calls of kernels with `if constexpr (cuda::built)`.
#pragma once

#include <cstddef>
#include <optional>
#include <string>

#include "batchprox/device.hpp"

namespace batchprox::cuda {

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

// Throws unless `error`, a cudaError_t, is success.
void check(int error, const char* doing);

struct Limits {
  int multiprocessors;
  std::size_t shared_per_block;  // with opt-in
};

// Of the current GPU.
Limits limits();

// Where `pointer` lies, if the current GPU cannot use it: "host memory" or "the memory of GPU 1".
std::optional<std::string> unreachable_place(const void* pointer);

bool is_capturing(StreamHandle stream);

// Memory of the current GPU, in stream order, from a pool that keeps it for the next call. On a GPU
// without pools it comes from cudaMalloc, and freeing it waits for the stream.
void* pool_allocate(std::size_t bytes, StreamHandle stream);
void pool_free(void* pointer, StreamHandle stream) noexcept;

}  // namespace batchprox::cuda
