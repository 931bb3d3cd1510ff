// Working memory from a stack that each thread keeps between calls, so that a call of a size that
// has been seen before allocates nothing.
#pragma once

#include <cstddef>

#include "batchprox/types.hpp"

namespace batchprox::cpu {

// What it hands out lasts as long as it does. Only a thread's newest Scratch may hand out more.
class Scratch {
 public:
  [[gnu::always_inline]] Scratch() {
    if (start_ == 0 && stack_.capacity < stack_.wanted) grow();
  }
  Scratch(const Scratch&) = delete;
  Scratch& operator=(const Scratch&) = delete;
  [[gnu::always_inline]] ~Scratch() {
    stack_.used = start_;
    if (allocations_ != nullptr) release();
  }

  // Room for `count` elements and one more vector, on a cache line of its own.
  template <class T>
  [[gnu::always_inline]] T* take(Index count) {
    const std::size_t bytes = (count * sizeof(T) + 2 * line - 1) / line * line;
    const std::size_t start = stack_.used;
    stack_.used += bytes;
    return static_cast<T*>(stack_.used <= stack_.capacity ? stack_.data + start : allocate(bytes));
  }

 private:
  static constexpr std::size_t line = 64;

  struct Stack {
    std::byte* data;
    std::size_t capacity;
    std::size_t used;
    std::size_t wanted;
  };

  void grow();
  // For what does not fit the stack.
  void* allocate(std::size_t bytes);
  void release();

  static constinit thread_local Stack stack_of_this_thread_;
  Stack& stack_ = stack_of_this_thread_;
  std::size_t start_ = stack_.used;
  void* allocations_ = nullptr;  // Each begins with the address of the one before.
};

}  // namespace batchprox::cpu
