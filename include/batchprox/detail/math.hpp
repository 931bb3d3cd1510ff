// Scalar arithmetic for host and device. On the host it is written so that loops vectorise.
#pragma once

#include <cmath>
#include <cstdint>
#include <cstring>
#include <limits>
#include <type_traits>

#include "batchprox/detail/config.hpp"

namespace batchprox::detail {

template <class T>
inline constexpr T epsilon = std::numeric_limits<T>::epsilon();
template <class T>
inline constexpr T infinity = std::numeric_limits<T>::infinity();
template <class T>
inline constexpr T not_a_number = std::numeric_limits<T>::quiet_NaN();
template <class T>
inline constexpr T smallest_normal = std::numeric_limits<T>::min();
template <class T>
inline constexpr T largest_finite = std::numeric_limits<T>::max();

// The signed integer with the width of T.
template <class T>
using Bits = std::conditional_t<sizeof(T) == 4, std::int32_t, std::int64_t>;

template <class To, class From>
BATCHPROX_HD To bit_cast(From from) {
  static_assert(sizeof(To) == sizeof(From));
  To to;
  memcpy(&to, &from, sizeof to);
  return to;
}

// With a NaN operand, larger and smaller may return either operand.
template <class T>
BATCHPROX_HD T larger(T a, T b) {
#ifdef __CUDA_ARCH__
  if constexpr (std::is_floating_point_v<T>) return std::fmax(a, b);
#endif
  return a > b ? a : b;
}

template <class T>
BATCHPROX_HD T smaller(T a, T b) {
#ifdef __CUDA_ARCH__
  if constexpr (std::is_floating_point_v<T>) return std::fmin(a, b);
#endif
  return a < b ? a : b;
}

template <class T>
BATCHPROX_HD bool is_finite(T x) {
  return std::abs(x) < infinity<T>;
}

template <class T>
BATCHPROX_HD bool is_positive_finite(T x) {
  return (x > 0) & (x < infinity<T>);
}

// For normal arguments and results. In float on a GPU each is one instruction, good to an ulp.
template <class T>
BATCHPROX_HD T reciprocal(T x) {
#ifdef __CUDA_ARCH__
  if constexpr (std::is_same_v<T, float>) {
    asm("rcp.approx.ftz.f32 %0, %0;" : "+f"(x));
    return x;
  }
#endif
  return 1 / x;
}

template <class T>
BATCHPROX_HD T square_root(T x) {
#ifdef __CUDA_ARCH__
  if constexpr (std::is_same_v<T, float>) {
    asm("sqrt.approx.ftz.f32 %0, %0;" : "+f"(x));
    return x;
  }
#endif
  return std::sqrt(x);
}

template <class T>
BATCHPROX_HD T quotient(T numerator, T denominator) {
#ifdef __CUDA_ARCH__
  if constexpr (std::is_same_v<T, float>) return numerator * reciprocal(denominator);
#endif
  return numerator / denominator;
}

// A product that is never fused into a later sum, so that every kernel computes the same key.
template <class T>
BATCHPROX_HD T rounded_product(T a, T b) {
#ifdef __CUDA_ARCH__
  if constexpr (std::is_same_v<T, float>) {
    return __fmul_rn(a, b);
  } else {
    return __dmul_rn(a, b);
  }
#else
  return a * b;
#endif
}

// A sum whose error does not grow with its length (Kahan).
template <class T>
struct CompensatedSum {
  T total = 0;
  T error = 0;

  BATCHPROX_HD void add(T term) {
    const T corrected = term - error;
    const T next = total + corrected;
    error = is_finite(next) ? (next - total) - corrected : T{0};
    total = next;
  }
};

}  // namespace batchprox::detail
