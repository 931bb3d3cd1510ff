#include "cpu/prox/scratch.hpp"

#include <algorithm>
#include <memory>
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

// A first call is likely to need a megabyte.
constinit thread_local Scratch::Stack Scratch::stack_of_this_thread_{
    nullptr, 0, 0, std::min<std::size_t>(1 << 20, kept_bytes)};

void Scratch::grow() {
  using Delete = decltype([](void* memory) { ::operator delete(memory, alignment); });
  thread_local std::unique_ptr<void, Delete> owner;
  owner.reset(::operator new(stack_.wanted, alignment));
  stack_.data = static_cast<std::byte*>(owner.get());
  stack_.capacity = stack_.wanted;
}

void Scratch::release() {
  while (allocations_ != nullptr)
    ::operator delete(std::exchange(allocations_, *static_cast<void**>(allocations_)), alignment);
}

void* Scratch::allocate(std::size_t bytes) {
  stack_.wanted = std::clamp(stack_.used, stack_.wanted, kept_bytes);
  void* memory = ::operator new(line + bytes, alignment);
  *static_cast<void**>(memory) = std::exchange(allocations_, memory);
  return static_cast<std::byte*>(memory) + line;
}

}  // namespace batchprox::cpu
