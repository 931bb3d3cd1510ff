// The projection onto 0 ≤ y ≤ upper, Σ ωᵢyᵢ = R, at dim 1:
//
//     yᵢ = clamp(xᵢ − tωᵢ, 0, upperᵢ).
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
            .upper = true,
            .at_most = true,
            .masks = true,
            .may_grow = true,
            .default_upper = 1};
  }

  BATCHPROX_HD static bool is_inequality(bool at_most) { return at_most; }

  template <class T>
  BATCHPROX_HD static CappedTerm<T> term(const Block<T>& block, T scale) {
    return capped_term(block, {block.value, block.upper}, scale);
  }

  template <class T>
  BATCHPROX_HD static T result(const Block<T>& block, const Solution<T>& solution) {
    return capped_size(block, {block.value, block.upper}, solution);
  }

  template <class T>
  BATCHPROX_HD static BlockDerivative<T> derivative(const Block<T>& block,
                                                    const Solution<T>& solution) {
    return capped_derivative(block, {block.value, block.upper}, T(1), solution);
  }

  template <class T>
  BATCHPROX_HD static Mask<T> admits_step(Parameters<T> parameters, T /*heaviest*/) {
    return parameters.step >= 0 && (parameters.step < infinity<T> || Mask<T>(parameters.at_most));
  }
  static constexpr const char* bounds_formula = "0 <= upper";
  template <class T>
  BATCHPROX_HD static Mask<T> admits_bounds(const Block<T>& block) {
    return block.upper >= 0;
  }
  // The most that a block can add to the sum.
  template <class T>
  BATCHPROX_HD static T capacity(const Block<T>& block) {
    return block.weight * block.upper;
  }
};

}  // namespace batchprox::detail::rule
