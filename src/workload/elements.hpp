// The four element types to and from double, without the library's own conversions.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <limits>

#include "batchprox/types.hpp"

namespace batchprox::workload {

template <class T>
inline constexpr int fraction_bits = std::numeric_limits<T>::digits - 1;
template <>
inline constexpr int fraction_bits<Float16> = 10;
template <>
inline constexpr int fraction_bits<BFloat16> = 7;

// These two are for the 16-bit types.
template <class T>
inline constexpr int exponent_bias = (1 << (14 - fraction_bits<T>)) - 1;
inline constexpr int sign_bit = 0x8000;

// For a finite value within T's range.
template <class T>
T from_double(double value) {
  if constexpr (std::is_floating_point_v<T>) {
    return static_cast<T>(value);
  } else {
    const int exponent = std::max(std::ilogb(value), 1 - exponent_bias<T>);
    // The leading bit of a normal number adds the 1 that is taken from the exponent here.
    const int field = exponent + exponent_bias<T> - 1;
    const long significand = std::lround(std::ldexp(std::abs(value), fraction_bits<T> - exponent));
    const long bits = significand + (field << fraction_bits<T>);
    return {static_cast<std::uint16_t>(bits | (value < 0 ? sign_bit : 0))};
  }
}

// An infinity of a 16-bit type becomes NaN.
template <class T>
double to_double(T value) {
  if constexpr (std::is_floating_point_v<T>) {
    return value;
  } else {
    const int bits = value.bits & ~sign_bit;
    const int field = std::max(bits >> fraction_bits<T>, 1);
    if (field > 2 * exponent_bias<T>) return NAN;
    const int significand = bits - ((field - 1) << fraction_bits<T>);
    return std::ldexp(bits == value.bits ? significand : -significand,
                      field - exponent_bias<T> - fraction_bits<T>);
  }
}

}  // namespace batchprox::workload
