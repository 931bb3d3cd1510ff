// Cuts aligned arrays from one allocation, on the host or on the device.
#pragma once

#include <cstddef>
#include <cstdint>

#include "batchprox/detail/config.hpp"
#include "batchprox/types.hpp"

namespace batchprox {

// An arena without memory only counts, so one function can lay out the arrays both for a size
// query and for the call.
template <std::size_t Alignment>
class Arena {
 public:
  static constexpr std::size_t alignment = Alignment;

  Arena() = default;

  // `memory` is aligned, and holds used() bytes.
  BATCHPROX_HD explicit Arena(std::byte* memory) : memory_(memory), only_counts_(false) {}

  // `memory` has any alignment, and holds bytes() bytes.
  static Arena in_unaligned(std::byte* memory) {
    return Arena(memory + (-reinterpret_cast<std::uintptr_t>(memory) & (alignment - 1)));
  }

  template <class T>
  BATCHPROX_HD T* take(Index count) {
    const std::size_t start = used_;
    used_ += (count * sizeof(T) + alignment - 1) / alignment * alignment;
    return only_counts_ ? nullptr : reinterpret_cast<T*>(memory_ + start);
  }

  [[nodiscard]] BATCHPROX_HD bool only_counts() const { return only_counts_; }

  // The size of the arrays taken so far.
  [[nodiscard]] BATCHPROX_HD std::size_t used() const { return used_; }

  // The same with room to align them.
  [[nodiscard]] BATCHPROX_HD std::size_t bytes() const {
    return used_ == 0 ? 0 : used_ + alignment;
  }

 private:
  std::byte* memory_ = nullptr;
  std::size_t used_ = 0;
  bool only_counts_ = true;
};

}  // namespace batchprox
