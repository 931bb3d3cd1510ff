#include "core/check.hpp"

#include <array>
#include <charconv>
#include <cstdint>

#include "batchprox/detail/math.hpp"
#include "cuda/runtime.hpp"

namespace batchprox::detail {
namespace {

template <class T>
std::string shortest(T value) {
  std::array<char, 32> text{};
  return {text.data(), std::to_chars(text.data(), text.data() + text.size(), value).ptr};
}

template <class T>
void check_all_positive(std::string_view name, View<const T> values) {
  // Counting vectorises; a search with an early exit would not.
  Index good = 0;
  for (const T value : values) good += is_positive_finite(value);
  for (Index i = 0; good != values.size(); ++i) {
    if (!is_positive_finite(values[i])) {
      refuse(Argument{name, i}, "is ", values[i], "; it must be finite and positive");
    }
  }
}

bool overlap(const Buffer& one, const Buffer& other) {
  const auto first = reinterpret_cast<std::uintptr_t>(one.data);
  const auto second = reinterpret_cast<std::uintptr_t>(other.data);
  return one.bytes > 0 && other.bytes > 0 && first < second + other.bytes &&
         second < first + one.bytes;
}

}  // namespace

std::string to_text(float value) { return shortest(value); }
std::string to_text(double value) { return shortest(value); }

Index checked_product(std::string_view what, std::initializer_list<Index> extents) {
  Index product = 1;
  for (const Index extent : extents) {
    if (extent < 0) refuse(what, " has the extent ", extent, "; none may be negative");
    if (__builtin_mul_overflow(product, extent, &product)) {
      refuse(what, " is too large: its extents multiply to more than 2^63");
    }
  }
  return product;
}

void check_size(std::string_view name, Index size, Index expected, std::string_view rule) {
  if (size != expected) {
    refuse(Argument{name}, "has ", size, " elements; it must have ", expected, " (", rule, ")");
  }
}

void check_positive(std::string_view name, double value) {
  if (!is_positive_finite(value)) {
    refuse(Argument{name}, "is ", value, "; it must be finite and positive");
  }
}

void check_positive(std::string_view name, View<const float> values) {
  check_all_positive(name, values);
}

void check_positive(std::string_view name, View<const double> values) {
  check_all_positive(name, values);
}

void check_buffers(const Backend& backend, std::initializer_list<Buffer> buffers, bool in_place) {
  for (const Buffer* one = buffers.begin(); one != buffers.end(); ++one) {
    if (one->bytes == 0) continue;
    if (one->data == nullptr) {
      refuse(Argument{one->name}, "is a null pointer to ", one->bytes, " bytes");
    }
    for (const Buffer* other = one + 1; other != buffers.end(); ++other) {
      if (!(one->written || other->written) || !overlap(*one, *other)) continue;
      const bool may_coincide = in_place && other == buffers.begin() + 1;
      if (may_coincide && one->data == other->data && one->bytes == other->bytes) continue;
      // The buffer that is written is the one to move, so it is the one at fault.
      refuse(
          Argument{(one->written ? one : other)->name}, "overlaps ",
          (one->written ? other : one)->name,
          may_coincide ? "; they must be the same buffer or separate" : "; they must be separate");
    }
  }
  if (const auto* gpu = std::get_if<Cuda>(&backend)) {
    const Buffer workspace("workspace", gpu->workspace);
    const auto check_reachable = [&](const Buffer& buffer) {
      if (buffer.bytes == 0) return;
      // Memory that a graph will allocate does not exist yet while the graph is being captured.
      const auto place = cuda::unreachable_place(buffer.data);
      if (place && !cuda::is_capturing(gpu->stream)) {
        refuse(Argument{buffer.name}, "at ", buffer.data, " is in ", *place,
               "; the Cuda back end needs memory of the current GPU (use Staged for host data)");
      }
    };
    check_reachable(workspace);
    for (const Buffer& buffer : buffers) {
      check_reachable(buffer);
      if (overlap(buffer, workspace)) refuse(Argument{buffer.name}, "overlaps the workspace");
    }
  } else if (const auto* cpu = std::get_if<Cpu>(&backend); cpu != nullptr && cpu->threads < 0) {
    refuse(Argument{"threads"}, "is ", cpu->threads, "; it must be 0 (all) or more");
  }
}

}  // namespace batchprox::detail
