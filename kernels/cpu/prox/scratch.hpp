// Each thread's working arrays, kept between calls so that a small call allocates nothing.
#pragma once

#include <array>
#include <cstddef>
#include <memory>
#include <new>

#include "cpu/prox/simd.hpp"

namespace batchprox::cpu {

// A thread that shares a problem out keeps that problem's arrays while it also works on spans, so
// every use has its own slot.
enum class Slot {
  shared_units,
  // for a whole problem
  norms,
  pieces,
  candidates,
  chunk_summaries,
  sorted,
  whole_x,
  whole_direction,
  whole_response,
  along,
  relative,
  // for a chunk, span or tile
  values,
  results,
  keys,
  units,
  columns,
  magnitudes,
  solutions,
  responses,
  count
};

class Scratch {
 public:
  static Scratch& of_this_thread() {
    thread_local Scratch scratch;
    return scratch;
  }

  // Room for `count` values and the slack. What the slot held may be lost.
  template <class T>
  T* get(Slot slot, Index count) {
    Array& array = arrays_[static_cast<std::size_t>(slot)];
    const auto bytes = static_cast<std::size_t>(count + 2 * slack) * sizeof(T);
    if (array.bytes < bytes) {
      array = {};
      array.data.reset(static_cast<std::byte*>(::operator new(bytes, alignment)));
      array.bytes = bytes;
      oversized_ |= bytes > policy::cpu::kept_scratch_bytes;
    }
    return reinterpret_cast<T*>(array.data.get());
  }

  // Frees the large arrays from `first` on.
  void trim(Slot first) {
    if (!oversized_) return;
    for (auto i = static_cast<std::size_t>(first); i < arrays_.size(); ++i) {
      if (arrays_[i].bytes > policy::cpu::kept_scratch_bytes) arrays_[i] = {};
    }
    oversized_ = first != Slot::shared_units;
  }

 private:
  static constexpr std::align_val_t alignment{64};
  struct Free {
    void operator()(std::byte* data) const { ::operator delete(data, alignment); }
  };
  struct Array {
    std::unique_ptr<std::byte, Free> data;
    std::size_t bytes = 0;
  };
  std::array<Array, static_cast<std::size_t>(Slot::count)> arrays_;
  bool oversized_ = false;
};

// Rounds up to whole cache lines, with the slack, for several arrays in one slot.
constexpr Index padded(Index count) { return (count + slack + 15) / 16 * 16; }

}  // namespace batchprox::cpu
