// What the code that launches kernels needs of the library: errors, limits and scratch memory.
#pragma once

#include <cstddef>
#include <string>

#include "batchprox/backend.hpp"
#include "batchprox/detail/arena.hpp"

namespace batchprox::detail::gpu {

// Throws unless `error`, a cudaError_t, is success.
void check(int error, const char* doing);

struct Limits {
  int multiprocessors;
  std::size_t shared_per_block;  // with opt-in
  // CUDA and CUB count these two in 32 bits.
  Index most_grid = (Index{1} << 31) - 1;
  Index most_sorted = (Index{1} << 30) - 1;
};

// Of the current GPU.
Limits limits();

// Memory of the current GPU, in stream order, from a pool that keeps it for the next call. On a GPU
// without pools it comes from cudaMalloc, and freeing it waits for the stream.
void* pool_allocate(std::size_t bytes, StreamHandle stream);
void pool_free(void* pointer, StreamHandle stream) noexcept;

// Its arrays start on cache lines.
using Arena = batchprox::Arena<128>;

// The caller's workspace if there is one; otherwise memory from the library's pool, given back in
// stream order. Make it before the first launch, so that a shortage leaves the output untouched.
class Workspace {
 public:
  Workspace(const Cuda& backend, std::size_t bytes)
      : memory_(backend.workspace.data()), stream_(backend.stream) {
    const auto given = static_cast<std::size_t>(backend.workspace.size());
    if (given >= bytes) return;
    if (given > 0) {
      throw InvalidArgument("workspace has " + std::to_string(given) +
                            " bytes; this call needs at least " + std::to_string(bytes));
    }
    memory_ = static_cast<std::byte*>(pool_allocate(bytes, stream_));
    pooled_ = true;
  }
  ~Workspace() {
    if (pooled_) pool_free(memory_, stream_);
  }
  Workspace(const Workspace&) = delete;
  Workspace& operator=(const Workspace&) = delete;

  [[nodiscard]] Arena arena() const { return Arena::in_unaligned(memory_); }

 private:
  std::byte* memory_;
  StreamHandle stream_;
  bool pooled_ = false;
};

}  // namespace batchprox::detail::gpu
