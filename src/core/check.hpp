// Argument checks. Every message names the argument, its value and the rule.
#pragma once

#include <cstddef>
#include <initializer_list>
#include <sstream>
#include <string>
#include <string_view>

#include "batchprox/backend.hpp"

namespace batchprox::detail {

// The shortest text that reads back as the same number.
std::string to_text(float value);
std::string to_text(double value);

template <class... Parts>
std::string message(const Parts&... parts) {
  std::ostringstream out;
  const auto write = [&](const auto& part) {
    if constexpr (std::is_floating_point_v<std::remove_cvref_t<decltype(part)>>) {
      out << to_text(part);
    } else {
      out << part;
    }
  };
  (write(parts), ...);
  return out.str();
}

template <class... Parts>
[[noreturn, gnu::cold, gnu::noinline]] void refuse(const Parts&... parts) {
  throw InvalidArgument(message(parts...));
}

// The argument at fault, and which of its elements, if it is only one.
struct Argument {
  std::string_view name;
  Index position = -1;
};

// Refuses one argument, so that Python and the command line can name it as their caller did:
// `refuse(Argument{"weights", i}, "is ", value, "; it must be finite and positive")`.
template <class... Parts>
[[noreturn, gnu::cold, gnu::noinline]] void refuse(const Argument& argument,
                                                   const Parts&... parts) {
  throw InvalidArgument(argument.name, argument.position, message(parts...));
}

// The product of extents, refused if one is negative or the product passes 2⁶³.
Index checked_product(std::string_view what, std::initializer_list<Index> extents);

// Refuses any size but `expected`; `rule` says where that comes from, as "one per problem".
void check_size(std::string_view name, Index size, Index expected, std::string_view rule);

// Refuses a value in host memory that is not finite and positive.
void check_positive(std::string_view name, double value);
void check_positive(std::string_view name, View<const float> values);
void check_positive(std::string_view name, View<const double> values);

// A named argument's memory. It counts as written unless its elements are const.
struct Buffer {
  template <class T>
  Buffer(std::string_view argument, View<T> view)
      : name(argument),
        data(view.data()),
        bytes(view.size() * sizeof(T)),
        written(!std::is_const_v<T>) {}

  std::string_view name;
  const void* data;
  std::size_t bytes;
  bool written;
};

// Refuses a written buffer that overlaps another, and on `Cuda` a buffer that the current GPU
// cannot reach. With `in_place`, the first two may be one and the same.
void check_buffers(const Backend& backend, std::initializer_list<Buffer> buffers, bool in_place);

}  // namespace batchprox::detail
