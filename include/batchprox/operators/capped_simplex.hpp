// The projection onto lower ≤ y ≤ upper, Σ ωᵢyᵢ = R, at dim 1:
//
//     yᵢ = clamp(xᵢ − tωᵢ, lowerᵢ, upperᵢ).
//
// With `at_most` the sum may be less than R, and t is at least 0.
#pragma once

#include "batchprox/operators/capped.hpp"

namespace batchprox::detail::rule {

struct CappedSimplex : CappedRule<CappedSimplex> {
  static constexpr const char* name = "capped-simplex";
  static constexpr const char* parameter = "radius";
  BATCHPROX_HD static constexpr Signature signature() {
    return {.projection = true,
            .center = false,
            .lower = true,
            .upper = true,
            .at_most = true,
            .masks = true,
            .may_grow = true,
            .default_lower = 0,
            .default_upper = 1};
  }

  BATCHPROX_HD static bool is_inequality(bool at_most) { return at_most; }

  template <class T>
  BATCHPROX_HD static CappedTerm<T> term(const Block<T>& block, Same<Scale<T>> scale) {
    return capped_term(block, travel(block), scale);
  }

  template <class T>
  BATCHPROX_HD static T result(const Block<T>& block, const Solution<T>& solution) {
    return capped_size(block, travel(block), solution);
  }

  template <class T>
  BATCHPROX_HD static BlockDerivative<T> derivative(const Block<T>& block,
                                                    const Solution<T>& solution) {
    return size_derivative(block, travel(block), solution);
  }

  template <class T>
  BATCHPROX_HD static Mask<T> admits_step(Parameters<T> parameters, T /*heaviest*/) {
    return parameters.step >= 0 && (parameters.step < infinity<T> || Mask<T>(parameters.at_most));
  }
  static constexpr const char* bounds_formula = "lower <= upper, with a finite number between";
  template <class T>
  BATCHPROX_HD static Mask<T> admits_bounds(const Block<T>& block) {
    return block.lower <= block.upper && (block.lower < infinity<T>) &&
           (block.upper > -infinity<T>);
  }
  // What a block adds to the sum when it rests on a bound.
  template <class T>
  BATCHPROX_HD static T share_at(const Block<T>& block, T bound) {
    return block.if_exempt(0, block.weight * bound);
  }

 private:
  // A masked entry is left out: it stays at 0, wherever its bounds are.
  template <class T>
  BATCHPROX_HD static Travel<T> travel(const Block<T>& block) {
    return {block.value, select(block.value == -infinity<T>, T(0), block.lower), block.upper};
  }
};

}  // namespace batchprox::detail::rule
