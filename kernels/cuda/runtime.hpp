// The CUDA runtime as plain C++, for dispatch code. runtime.cpp implements it, or
// runtime_absent.cpp in a build without CUDA. Guard calls of kernels with `if constexpr
// (cuda::built)`.
#pragma once

#include <cstddef>
#include <optional>
#include <string>

#include "batchprox/device.hpp"

namespace batchprox::cuda {

inline constexpr bool built = BATCHPROX_WITH_CUDA;

// Throws CudaError, with the reason, unless a GPU can be used.
void require_device();

// Throws unless `error`, a cudaError_t, is success.
void check(int error, const char* doing);

// Throws if the last kernel launch was refused.
void check_launch(const char* kernel);

struct Limits {
  int multiprocessors;
  std::size_t shared_per_block;  // with opt-in
};

// Of the current GPU.
Limits limits();

// Lets a kernel have more dynamic shared memory than the default 48 KB.
void allow_shared_memory(const void* kernel, std::size_t bytes);

// Where `pointer` lies, if the current GPU cannot use it: "host memory" or "the memory of GPU 1".
std::optional<std::string> unreachable_place(const void* pointer);

bool is_capturing(StreamHandle stream);

void* pool_allocate(std::size_t bytes, StreamHandle stream);
void pool_free(void* pointer, StreamHandle stream) noexcept;

}  // namespace batchprox::cuda
