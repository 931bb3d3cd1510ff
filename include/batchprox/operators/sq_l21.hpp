// The prox of λ (Σ ωᵢ‖xᵢ‖)²:
//
//     yᵢ = xᵢ (1 − t/rᵢ)₊,   rᵢ = ‖xᵢ‖/ωᵢ,   Σ ωᵢ² (rᵢ − t)₊ = t/(2λ).
#pragma once

#include "batchprox/operators/norms.hpp"

namespace batchprox::detail::rule {

struct SqL21 : Shrinking<SqL21> {
  static constexpr const char* name = "sq-l21";
  static constexpr const char* parameter = "step";
  static constexpr Weighting weighting = Weighting::inverse;
  BATCHPROX_HD static constexpr Signature signature() { return {.blocks = true}; }

  // A step of −0 must give +∞, as 0 does.
  template <class T>
  BATCHPROX_HD static Equation<T> equation(T step) {
    return {0, reciprocal(2 * absolute(step))};
  }
  template <class T>
  BATCHPROX_HD static Equation<T> rate(T step) {
    return {0, -1 / (2 * step * step)};
  }
  template <class T>
  BATCHPROX_HD static T value(T /*t*/, T mass) {
    return mass * mass;
  }

  // From t = 2λ·mass, which unlike `rate` stays finite as the step goes to 0.
  template <class T>
  BATCHPROX_HD static ThresholdRates<T> threshold_rates(Parameters<T> parameters,
                                                        const Solution<T>& solution, T slope) {
    const T gain = solution.scale.gain;
    const T step = parameters.step * gain * gain;
    const T damping = reciprocal(1 + 2 * step * slope);
    return {reciprocal(slope + equation(step).b),
            2 * damping * solution.mass * solution.unscale * gain * gain};
  }
};

}  // namespace batchprox::detail::rule
