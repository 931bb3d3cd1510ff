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
  // A problem whose size and weights are in these windows is solved as it stands.
  static constexpr float least_size = 0x1p-100F, greatest_size = 0x1p124F;
  static constexpr float least_weight = 0x1p-20F, greatest_weight = 0x1p20F;
  // Any other is scaled until its keys reach the first exponent. Its gains must then lie within the
  // second of 1, since their squares have to leave room for the sums.
  static constexpr int scaled_exponent = 90, gain_exponent = 40;
  static constexpr float least_factor = 0x1p-90F, factor_fold = 0x1p64F;
  // This brings any norm, or its inverse, among the normal numbers.
  static constexpr float norm_gain = 0x1p40F;
};

template <>
struct Range<double> {
  static constexpr double least_square = 0x1p-900, greatest_square = 0x1p1022;
  static constexpr double entries_up = 0x1p600, entries_down = 0x1p-600;
  static constexpr double least_size = 0x1p-900, greatest_size = 0x1p1020;
  static constexpr double least_weight = 0x1p-100, greatest_weight = 0x1p100;
  static constexpr int scaled_exponent = 960, gain_exponent = 450;
  static constexpr double least_factor = 0x1p-900, factor_fold = 0x1p600;
  static constexpr double norm_gain = 0x1p200;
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

// A power of two that moves a stored norm towards 1.
template <class T>
BATCHPROX_HD T norm_gain(T stored_norm) {
  return select(absolute(stored_norm) < 1, T(Range<T>::norm_gain), 1 / Range<T>::norm_gain);
}

// Turns a block's values into its unit vector, whatever its size. A zero block gives zeros.
template <class T>
struct Normaliser {
  BATCHPROX_HD explicit Normaliser(T stored_norm)
      : gain(norm_gain(stored_norm)),
        inverse(select(stored_norm == 0, T(0), reciprocal(unfold_norm(stored_norm, gain)))) {}
  BATCHPROX_HD T operator()(T x) const { return x * gain * inverse; }

  T gain;
  T inverse;
};

// The largest exponent that a power of two and its inverse can both have.
template <class T>
inline constexpr int greatest_exponent = std::numeric_limits<T>::max_exponent - 2;
template <class T>
inline constexpr int fraction_bits = std::numeric_limits<T>::digits - 1;

template <class T>
BATCHPROX_HD T power_of_two(int exponent) {
  return bit_cast<T>(Bits<T>{exponent + greatest_exponent<T> + 1} << fraction_bits<T>);
}

// ⌊log₂ |x|⌋. That of 0 is below any other, and that of ∞ above.
template <class T>
BATCHPROX_HD int exponent_of(T x) {
  const bool subnormal = absolute(x) < smallest_normal<T>;
  const auto bits = bit_cast<Bits<T>>(absolute(x) * (subnormal ? T{0x1p64F} : T{1}));
  return static_cast<int>(bits >> fraction_bits<T>) - greatest_exponent<T> - (subnormal ? 65 : 1);
}

// x·2ᵉ, where 2ᵉ itself may be far out of range.
template <class T>
BATCHPROX_HD T times_power_of_two(T x, int exponent) {
  const T third = power_of_two<T>(exponent / 3);
  return x * third * third * power_of_two<T>(exponent - exponent / 3 * 2);
}

// Exactly 1/scale, for a power of two.
template <class T>
BATCHPROX_HD T inverse_scale(T scale) {
  if constexpr (SimdVector<T>) {
    return 1 / scale;
  } else {
    return power_of_two<T>(-exponent_of(scale));
  }
}

// The two powers of two by which a problem is brought into range. One multiplies its values, and
// the other the gains that its weights give. For an ordinary problem both are the constant 1.
template <class T>
struct Scale {
  BATCHPROX_HD Scale(T of_values = 1, T of_gains = 1) : values(of_values), gain(of_gains) {}

  T values;
  T gain;
};

}  // namespace batchprox::detail
