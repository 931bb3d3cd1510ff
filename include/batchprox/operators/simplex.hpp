// The projection onto y ≥ 0, Σ ωᵢyᵢ = R, at dim 1:
//
//     yᵢ = ωᵢ (rᵢ − t)₊,   rᵢ = xᵢ/ωᵢ,   Σ ωᵢ² (rᵢ − t)₊ = R.
//
// With `at_most` the sum may be less than R, and t is at least 0.
#pragma once

#include "batchprox/operators/hinge.hpp"

namespace batchprox::detail::rule {

struct Simplex : HingeRule<Simplex> {
  static constexpr const char* name = "simplex";
  static constexpr const char* parameter = "radius";
  static constexpr Weighting weighting = Weighting::inverse;
  BATCHPROX_HD static constexpr Signature signature() {
    return {.projection = true, .at_most = true, .masks = true, .may_grow = true};
  }

  template <class T>
  BATCHPROX_HD static Equation<T> rate(T /*radius*/) {
    return {1, 0};
  }

  BATCHPROX_HD static bool is_inequality(bool at_most) { return at_most; }
  template <class T>
  BATCHPROX_HD static Mask<T> admits_step(Parameters<T> parameters, T /*heaviest*/) {
    return parameters.step >= 0 && (parameters.step < infinity<T> || Mask<T>(parameters.at_most));
  }

  template <class T>
  BATCHPROX_HD static Term<T> term(const Block<T>& block, Same<Scale<T>> scale) {
    return weighted_term(weighting, block, block.value * scale.values, scale);
  }

  template <class T>
  BATCHPROX_HD static T result(const Block<T>& block, const Solution<T>& solution) {
    const T excess = solution.t.excess(key(block, solution));
    if (!block.weighted) return excess * solution.unscale;
    // An entry that t leaves alone is not rounded on its way through the key.
    const T own = larger(block.value, 0);
    const T size = excess * gain(block, solution).inverse * solution.unscale;
    return block.if_exempt(own, select(solution.t.pivot == 0, own, size));
  }

  template <class T>
  BATCHPROX_HD static BlockDerivative<T> derivative(const Block<T>& block,
                                                    const Solution<T>& solution) {
    const Mask<T> moves =
        solution.is_active(key(block, solution)) || block.if_exempt(block.value, 0) > 0;
    return remainder(levelled(block, solution, T(1), moves));
  }

  // An inequality that is slack holds t at 0.
  template <class T>
  BATCHPROX_HD static ThresholdRates<T> threshold_rates(Parameters<T> parameters,
                                                        const Solution<T>& solution, T slope) {
    const Mask<T> slack = Mask<T>(parameters.at_most) && solution.t.pivot <= 0;
    return RuleDefaults::threshold_rates(parameters, solution, select(slack, T(0), slope));
  }
};

}  // namespace batchprox::detail::rule
