#include "cpu/prox/scratch.hpp"

#include <algorithm>
#include <new>
#include <utility>

#include "cpu/prox/policy.hpp"

namespace batchprox::cpu {
namespace {

constexpr std::align_val_t alignment{64};

#ifdef BATCHPROX_ASSERTIONS
// With every array an allocation of its own, a sanitizer sees each overrun.
constexpr std::size_t kept_bytes = 0;
#else
constexpr std::size_t kept_bytes = policy::cpu::kept_scratch_bytes;
#endif

}  // namespace

Scratch::Stack& Scratch::stack_of_this_thread() {
  struct Owner : Stack {
    ~Owner() { ::operator delete(data, alignment); }
  };
  thread_local Owner stack;
  return stack;
}

Scratch::Scratch() : stack_(stack_of_this_thread()), start_(stack_.used) {
  const std::size_t wanted = std::min(stack_.most_used, kept_bytes);
  if (start_ > 0 || wanted <= stack_.capacity) return;
  void* larger = ::operator new(wanted, alignment);
  ::operator delete(std::exchange(stack_.data, static_cast<std::byte*>(larger)), alignment);
  stack_.capacity = wanted;
}

Scratch::~Scratch() {
  stack_.used = start_;
  while (allocations_ != nullptr)
    ::operator delete(std::exchange(allocations_, *static_cast<void**>(allocations_)), alignment);
}

void* Scratch::allocate(std::size_t bytes) {
  stack_.most_used = std::max(stack_.most_used, stack_.used);
  void* memory = ::operator new(line + bytes, alignment);
  *static_cast<void**>(memory) = std::exchange(allocations_, memory);
  return static_cast<std::byte*>(memory) + line;
}

}  // namespace batchprox::cpu
