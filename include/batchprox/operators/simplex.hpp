// The projection onto y ≥ 0, Σ ωᵢyᵢ = R, at dim 1:
//
//     yᵢ = ωᵢ (rᵢ − t)₊,   rᵢ = xᵢ/ωᵢ,   Σ ωᵢ² (rᵢ − t)₊ = R.
#pragma once

#include "batchprox/operators/hinge.hpp"

namespace batchprox::detail::rule {

struct Simplex : HingeRule<Simplex> {
  static constexpr const char* name = "simplex";
  static constexpr const char* parameter = "radius";
  static constexpr Weighting weighting = Weighting::inverse;
  BATCHPROX_HD static constexpr Signature signature() {
    return {.projection = true, .masks = true, .may_grow = true};
  }
  BATCHPROX_HD static constexpr Form form() {
    return {.weighting = weighting, .effect = Effect::subtract, .signed_scalars = true};
  }

  template <class T>
  BATCHPROX_HD static Equation<T> rate(T /*radius*/) {
    return {1, 0};
  }

  template <class T>
  BATCHPROX_HD static Term<T> term(const Block<T>& block, T scale) {
    return weighted_term(weighting, block, block.value * scale);
  }

  template <class T>
  BATCHPROX_HD static T result(const Block<T>& block, const Solution<T>& solution) {
    return solution.t.excess(term(block, solution.scale).key) * block.weight * solution.unscale;
  }

  template <class T>
  BATCHPROX_HD static BlockDerivative<T> derivative(const Block<T>& block,
                                                    const Solution<T>& solution) {
    return remainder(levelled(block, solution, T(1)));
  }
};

}  // namespace batchprox::detail::rule
