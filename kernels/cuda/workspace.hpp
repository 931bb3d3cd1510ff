// A call's scratch memory on the GPU.
#pragma once

#include <cstddef>
#include <cstdint>
#include <string>

#include "cuda/runtime.hpp"

namespace batchprox::cuda {

// Cuts aligned arrays from one allocation. With no allocation it only counts, so one layout
// function serves both the size query and the call.
class Arena {
 public:
  Arena() = default;
  explicit Arena(std::byte* memory)
      : base_(memory + (-reinterpret_cast<std::uintptr_t>(memory) & (alignment - 1))),
        only_counts_(false) {}

  template <class T>
  T* take(Index count) {
    std::byte* const start = base_ == nullptr ? nullptr : base_ + used_;
    used_ += (count * sizeof(T) + alignment - 1) / alignment * alignment;
    return reinterpret_cast<T*>(start);
  }

  [[nodiscard]] bool only_counts() const { return only_counts_; }

  // What an allocation of any alignment needs for the arrays taken so far.
  [[nodiscard]] std::size_t bytes() const { return used_ == 0 ? 0 : used_ + alignment; }

 private:
  static constexpr std::size_t alignment = 256;
  std::byte* base_ = nullptr;
  std::size_t used_ = 0;
  bool only_counts_ = true;
};

// The caller's workspace if there is one; otherwise memory from the stream-ordered pool, given
// back in stream order.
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

  [[nodiscard]] Arena arena() const { return Arena(memory_); }

 private:
  std::byte* memory_;
  StreamHandle stream_;
  bool pooled_ = false;
};

}  // namespace batchprox::cuda
