// The projection onto Σ ωᵢ|yᵢ − uᵢ| ≤ R, lower ≤ y ≤ upper, at dim 1, for a centre u in the box:
//
//     yᵢ = uᵢ ± clamp(|xᵢ − uᵢ| − tωᵢ, 0, roomᵢ),   t ≥ 0,
//
// where the room is that between uᵢ and the bound on xᵢ's side.
#pragma once

#include "batchprox/operators/capped.hpp"

namespace batchprox::detail::rule {

struct L1Box : CappedRule<L1Box> {
  static constexpr const char* name = "l1-box";
  static constexpr const char* parameter = "radius";
  BATCHPROX_HD static constexpr Signature signature() {
    return {.projection = true, .lower = true, .upper = true};
  }

  BATCHPROX_HD static bool is_inequality(bool /*at_most*/) { return true; }

  template <class T>
  BATCHPROX_HD static CappedTerm<T> term(const Block<T>& block, T scale) {
    return capped_term(block, span(block), scale);
  }

  template <class T>
  BATCHPROX_HD static T result(const Block<T>& block, const Solution<T>& solution) {
    return with_sign(capped_size(block, span(block), solution), block.value);
  }

  // Adding the centre back must not round past a bound, nor short of one that was reached.
  template <class T>
  BATCHPROX_HD static T recentred(const Block<T>& block, T result) {
    const T bound = select(block.value < 0, block.lower, block.upper);
    const T y = clamped(block.center + result, block.lower, block.upper);
    return select(result == bound - block.center, bound, y);
  }

  template <class T>
  BATCHPROX_HD static BlockDerivative<T> derivative(const Block<T>& block,
                                                    const Solution<T>& solution) {
    return capped_derivative(block, span(block), select(block.value < 0, T(-1), 1), solution);
  }

  template <class T>
  BATCHPROX_HD static Mask<T> admits_step(Parameters<T> parameters, T /*heaviest*/) {
    return parameters.step >= 0;
  }
  static constexpr const char* bounds_formula = "lower <= center <= upper";
  template <class T>
  BATCHPROX_HD static Mask<T> admits_bounds(const Block<T>& block) {
    return block.lower <= block.center && block.center <= block.upper;
  }

 private:
  template <class T>
  BATCHPROX_HD static Span<T> span(const Block<T>& block) {
    const T bound = select(block.value < 0, block.lower, block.upper);
    return {absolute(block.value), absolute(bound - block.center)};
  }
};

}  // namespace batchprox::detail::rule
