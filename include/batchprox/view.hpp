// Sized, non-owning references to host or device memory.
#pragma once

#include <concepts>
#include <cstddef>
#include <optional>
#include <type_traits>
#include <utility>

#include "batchprox/types.hpp"

// CUDA's half types, declared without the CUDA headers.
struct __half;         // NOLINT(bugprone-reserved-identifier,readability-identifier-naming)
struct __nv_bfloat16;  // NOLINT(bugprone-reserved-identifier,readability-identifier-naming)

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

// The element type that stands for `Element`: CUDA's half types become ours, which have their bits.
template <class Element>
struct StandIn {
  using type = Element;
};
template <>
struct StandIn<__half> {
  using type = Float16;
};
template <>
struct StandIn<__nv_bfloat16> {
  using type = BFloat16;
};
template <class Element>
struct StandIn<const Element> {
  using type = const typename StandIn<Element>::type;
};

template <class Element, class T>
concept ViewableAs = std::is_convertible_v<Element (*)[], T (*)[]> ||
                     std::is_convertible_v<typename StandIn<Element>::type (*)[], T (*)[]>;

template <class T, ViewableAs<T> Element>
constexpr T* viewed_as(Element* pointer) {
  if constexpr (std::is_convertible_v<Element*, T*>) {
    return pointer;
  } else {
    return reinterpret_cast<T*>(pointer);
  }
}

template <class Container, class T>
concept ContainerOf = requires(Container& container) {
  { container.size() } -> std::integral;
  requires ViewableAs<std::remove_pointer_t<decltype(raw_pointer(container.data()))>, T>;
};

}  // namespace detail

/// A pointer and a size. It converts from `std::vector`, `std::array`, `std::span`,
/// `thrust::device_vector` and `DeviceBuffer`, which must outlive the work that uses it.
/// A view of `Float16` or `BFloat16` also takes arrays of `__half` or `__nv_bfloat16`.
template <class T>
class View {
 public:
  constexpr View() = default;
  constexpr View(T* data, Index size) : data_(data), size_(size) {}
  template <detail::ViewableAs<T> Element>
    requires(!std::is_convertible_v<Element*, T*>)
  View(Element* data, Index size) : View(detail::viewed_as<T>(data), size) {}

  template <detail::ContainerOf<T> Container>
    requires(!std::is_same_v<std::remove_cvref_t<Container>, View>)
  constexpr View(Container&& container)
      : data_(detail::viewed_as<T>(detail::raw_pointer(container.data()))),
        size_(static_cast<Index>(container.size())) {}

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

/// Nothing, or one number for every block, or a view: of one number, of one for each block of a
/// problem, or of one for each block of the batch.
template <class T>
struct PerBlock {
  std::optional<T> value;
  View<const T> values;

  constexpr PerBlock() = default;
  template <class Number>
    requires std::is_arithmetic_v<Number>
  constexpr PerBlock(Number number) : value(static_cast<T>(number)) {}
  template <detail::ContainerOf<const T> Container>
  constexpr PerBlock(Container&& container) : values(std::forward<Container>(container)) {}

  [[nodiscard]] constexpr bool empty() const { return !value && values.empty(); }
};

}  // namespace batchprox
