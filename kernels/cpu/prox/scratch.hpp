// Working memory from a stack that each thread keeps between calls, so that a call of a size that
// has been seen before allocates nothing.
#pragma once

#include <cstddef>

#include "batchprox/types.hpp"

namespace batchprox::cpu {

// What it hands out lasts as long as it does. Only a thread's newest Scratch may hand out more.
class Scratch {
 public:
  Scratch();
  Scratch(const Scratch&) = delete;
  Scratch& operator=(const Scratch&) = delete;
  ~Scratch();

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
    std::byte* data = nullptr;
    std::size_t capacity = 0;
    std::size_t used = 0;
    std::size_t most_used = 1 << 20;  // A first call is likely to need this much.
  };

  static Stack& stack_of_this_thread();
  // For what does not fit the stack.
  void* allocate(std::size_t bytes);

  Stack& stack_;
  std::size_t start_;
  void* allocations_ = nullptr;  // Each begins with the address of the one before.
};

}  // namespace batchprox::cpu
