// Sized, non-owning references to host or device memory.
#pragma once

#include <concepts>
#include <cstddef>
#include <type_traits>
#include <utility>

#include "batchprox/types.hpp"

namespace batchprox {
namespace detail {

// Thrust wraps its pointers; get() unwraps them without our including Thrust.
template <class Pointer>
constexpr auto raw_pointer(Pointer pointer) {
  if constexpr (requires { pointer.get(); }) {
    return pointer.get();
  } else {
    return pointer;
  }
}

template <class Container, class T>
concept ContainerOf = requires(Container& container) {
  { container.size() } -> std::integral;
  requires std::is_convertible_v<
      std::remove_pointer_t<decltype(raw_pointer(container.data()))>(*)[], T(*)[]>;
};

}  // namespace detail

/// A pointer and a size. It converts from `std::vector`, `std::array`, `std::span`,
/// `thrust::device_vector` and `DeviceBuffer`, which must outlive the work that uses it.
template <class T>
class View {
 public:
  constexpr View() = default;
  constexpr View(T* data, Index size) : data_(data), size_(size) {}

  template <detail::ContainerOf<T> Container>
    requires(!std::is_same_v<std::remove_cvref_t<Container>, View>)
  constexpr View(Container&& container)
      : data_(detail::raw_pointer(container.data())), size_(static_cast<Index>(container.size())) {}

  [[nodiscard]] constexpr T* data() const { return data_; }
  [[nodiscard]] constexpr Index size() const { return size_; }
  [[nodiscard]] constexpr bool empty() const { return size_ == 0; }

  /// `count` elements from `first`. An empty view stays empty, as an absent argument should.
  [[nodiscard]] constexpr View slice(Index first, Index count) const {
    return empty() ? View{} : View{data_ + first, count};
  }

  /// Element access, for host memory only.
  constexpr T& operator[](Index i) const { return data_[i]; }
  [[nodiscard]] constexpr T* begin() const { return data_; }
  [[nodiscard]] constexpr T* end() const { return data_ + size_; }

 private:
  T* data_ = nullptr;
  Index size_ = 0;
};

/// A view as a function parameter: `T` is deduced from another argument, so containers convert.
template <class T>
using In = std::type_identity_t<View<const T>>;
template <class T>
using Out = std::type_identity_t<View<T>>;

/// One number for the whole batch, or a view of one number, or a view of one number per problem.
/// A view lives in the back end's memory, like the data.
template <class T>
struct PerProblem {
  T value{};
  View<const T> values;

  constexpr PerProblem() = default;
  template <class Number>
    requires std::is_arithmetic_v<Number>
  constexpr PerProblem(Number number) : value(static_cast<T>(number)) {}
  template <detail::ContainerOf<const T> Container>
  constexpr PerProblem(Container&& container) : values(std::forward<Container>(container)) {}
};

}  // namespace batchprox
