// The bounded worst case of both Newton searches. Bisecting the floats themselves, not their
// values, takes one pass for each bit: first of the threshold's pivot, and then of its offset.
#pragma once

#include "batchprox/search/equation.hpp"

namespace batchprox::detail {

// Moves `low` and `high` to the neighbouring floats between which `is_past_root` turns true. The
// number of passes is fixed, so that problems in lock step stay together.
template <class T, class IsPastRoot>
BATCHPROX_HD void bisect_floats(T& low, T& high, IsPastRoot&& is_past_root) {
  Bits<T> below = ordered(bit_cast<Bits<T>>(low));
  Bits<T> above = ordered(bit_cast<Bits<T>>(high));
  BATCHPROX_NO_UNROLL
  for (int bits = 8 * sizeof(T); bits > 0; --bits) {
    const Bits<T> middle = (below >> 1) + (above >> 1) + (below & above & 1);
    const bool past = is_past_root(bit_cast<T>(ordered(middle)));
    below = past ? below : middle;
    above = past ? middle : above;
  }
  low = bit_cast<T>(ordered(below));
  high = bit_cast<T>(ordered(above));
}

// The least threshold in [low, high] at which the terms do not exceed the right side.
template <class Family, class T, TermSet<T> Terms>
BATCHPROX_HD Threshold<T> bisect(Terms& terms, Equation<T> equation, T low, T high) {
  const auto is_past_root = [&](T pivot, T offset) {
    const Threshold<T> t{pivot, offset};
    const T right = equation.a + equation.b * pivot;
    return (Family::mass(terms.sums_at(t), t) - right) - equation.b * offset <= 0;
  };
  bisect_floats(low, high, [&](T probe) { return is_past_root(probe, 0); });

  // The offset is finest about the nearer float.
  const T half = (high - low) / 2;
  const bool nearer_low = is_past_root(low, half);
  const T pivot = nearer_low ? low : high;
  low = nearer_low ? 0 : -half;
  high = low + half;
  bisect_floats(low, high, [&](T probe) { return is_past_root(pivot, probe); });
  return {pivot, high};
}

}  // namespace batchprox::detail
