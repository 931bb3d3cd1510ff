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
    return {.projection = true, .ball = true, .lower = true, .upper = true};
  }

  BATCHPROX_HD static bool is_inequality(bool /*at_most*/) { return true; }

  template <class T>
  BATCHPROX_HD static CappedTerm<T> term(const Block<T>& block, Same<Scale<T>> scale) {
    return capped_term(block, travel(block), scale);
  }

  template <class T>
  BATCHPROX_HD static T result(const Block<T>& block, const Solution<T>& solution) {
    return with_sign(capped_size(block, travel(block), solution), block.value);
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
    const auto [size, term] = size_derivative(block, travel(block), solution);
    // On the negative side the result is minus the size, and the room ends at the lower bound.
    const Mask<T> down = block.value < 0;
    const T sign = select(down, T(-1), 1);
    return {{size.value, sign * size.threshold, sign * size.weight, select(down, size.upper, 0),
             select(down, T(0), size.upper)},
            {sign * term.value, term.threshold, term.weight, select(down, -term.upper, 0),
             select(down, T(0), term.upper)}};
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
  BATCHPROX_HD static Travel<T> travel(const Block<T>& block) {
    const T bound = select(block.value < 0, block.lower, block.upper);
    return {absolute(block.value), 0, absolute(bound - block.center)};
  }
};

}  // namespace batchprox::detail::rule
