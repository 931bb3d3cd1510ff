// Keeping squares, keys and factors inside the range of their type. Every rescaling is by a power
// of two, and so exact.
#pragma once

#include "batchprox/detail/math.hpp"

namespace batchprox::detail {

template <class T>
struct Range : Range<Scalar<T>> {};

template <>
struct Range<float> {
  // A sum of squares in this window is accurate; outside it, the entries are rescaled.
  static constexpr float least_square = 0x1p-100F, greatest_square = 0x1p126F;
  static constexpr float entries_up = 0x1p90F, entries_down = 0x1p-80F;
  // A problem whose size is in this window leaves room for its weights, step and sums.
  static constexpr float least_size = 0x1p-30F, greatest_size = 0x1p72F;
  static constexpr float problem_up = 0x1p90F, problem_down = 0x1p-56F;
  static constexpr float least_factor = 0x1p-90F, factor_fold = 0x1p64F;
};

template <>
struct Range<double> {
  static constexpr double least_square = 0x1p-900, greatest_square = 0x1p1022;
  static constexpr double entries_up = 0x1p600, entries_down = 0x1p-600;
  static constexpr double least_size = 0x1p-300, greatest_size = 0x1p600;
  static constexpr double problem_up = 0x1p750, problem_down = 0x1p-450;
  static constexpr double least_factor = 0x1p-900, factor_fold = 0x1p600;
};

// A norm can overflow where its entries do not, and a factor can underflow where its product does
// not. Neither is ever negative, so the sign marks one that is stored folded back into range.
template <class T>
inline constexpr Scalar<T> norm_fold = 0x1p-20;

template <class T>
BATCHPROX_HD Mask<T> is_accurate_square(T sum) {
  return sum >= Range<T>::least_square && sum <= Range<T>::greatest_square;
}

// What to multiply the entries by when their sum of squares is not accurate.
template <class T>
BATCHPROX_HD T entry_scale(T sum) {
  return sum < 1 ? Range<T>::entries_up : Range<T>::entries_down;
}

// The norm, perhaps folded, from the plain sum of squares and the sum after entry_scale.
template <class T>
BATCHPROX_HD T rescued_norm(T plain_sum, T scaled_sum) {
  constexpr T unscale_large = 1 / Range<T>::entries_down;
  const T root = square_root(scaled_sum);
  if (plain_sum < 1) return root * (1 / Range<T>::entries_up);
  const T norm = root * unscale_large;
  return is_finite(norm) ? norm : -root * (unscale_large * norm_fold<T>);
}

// A stored norm, times `scale`.
template <class T>
BATCHPROX_HD T unfold_norm(T stored, Same<T> scale) {
  return stored * scale * select(stored < 0, T(-1 / norm_fold<T>), 1);
}

// The norm of a block from the stored norms of its pieces.
template <class T>
BATCHPROX_HD T joined_norm(const T* pieces, std::int64_t count) {
  const auto squares = [=](T scale) {
    CompensatedSum<T> sum;
    for (std::int64_t i = 0; i < count; ++i) {
      const T norm = unfold_norm(pieces[i], scale);
      sum.add(norm * norm);
    }
    return sum.total;
  };
  const T plain = squares(1);
  return is_accurate_square(plain) ? square_root(plain)
                                   : rescued_norm(plain, squares(entry_scale(plain)));
}

// part / whole, for a positive whole, folded if it is tiny.
template <class T>
BATCHPROX_HD T folded_ratio(T part, T whole) {
  const Mask<T> tiny = part < whole * Range<T>::least_factor;
  // Subtracting from 0 keeps a zero positive.
  return quotient(select(tiny, 0 - part * Range<T>::factor_fold, part), whole);
}

// Multiplies by a factor that may be folded.
template <class T>
struct Multiplier {
  BATCHPROX_HD explicit Multiplier(T stored)
      : first(absolute(stored)), second(select(stored < 0, T(1 / Range<T>::factor_fold), 1)) {}
  BATCHPROX_HD T operator()(T x) const { return x * first * second; }

  T first;
  T second;
};

// Turns a block's values into its unit vector, whatever its size. A zero block gives zeros.
template <class T>
struct Normaliser {
  BATCHPROX_HD explicit Normaliser(T stored_norm)
      : gain(select(absolute(stored_norm) < 1, T(0x1p40F), 0x1p-40F)),
        inverse(select(stored_norm == 0, T(0), reciprocal(unfold_norm(stored_norm, gain)))) {}
  BATCHPROX_HD T operator()(T x) const { return x * gain * inverse; }

  T gain;
  T inverse;
};

// Whether a problem of this size can be solved as it stands.
template <class T>
BATCHPROX_HD Mask<T> is_workable_size(T size) {
  return (size >= Range<T>::least_size || size == 0) && size <= Range<T>::greatest_size;
}

// Exactly 1/scale, for the three scales that a problem can have.
template <class T>
BATCHPROX_HD T inverse_scale(T scale) {
  if (scale == 1) return 1;
  return scale > 1 ? 1 / Range<T>::problem_up : 1 / Range<T>::problem_down;
}

}  // namespace batchprox::detail
