// A call's scratch memory on the GPU.
#pragma once

#include <cstddef>
#include <string>

#include "common/arena.hpp"
#include "cuda/runtime.hpp"

namespace batchprox::cuda {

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

}  // namespace batchprox::cuda
