// The prox of λ Σ ωᵢ‖xᵢ‖, the group soft threshold:
//
//     yᵢ = xᵢ (1 − λ/rᵢ)₊,   rᵢ = ‖xᵢ‖/ωᵢ.
#pragma once

#include "batchprox/operators/norms.hpp"
#include "batchprox/search/closed_form.hpp"

namespace batchprox::detail::rule {

struct L21 : Shrinking<L21> {
  using Search = ClosedForm;
  static constexpr const char* name = "l21";
  static constexpr const char* parameter = "step";
  static constexpr Weighting weighting = Weighting::inverse;
  BATCHPROX_HD static constexpr Signature signature() { return {.blocks = true}; }

  template <class T>
  BATCHPROX_HD static Equation<T> equation(T step) {
    return {step, 0};
  }
  template <class T>
  BATCHPROX_HD static T value(T /*t*/, T mass) {
    return mass;
  }
  // A problem of zeros ties at a step of 0, but stays where it is.
  template <class T>
  BATCHPROX_HD static ThresholdRates<T> threshold_rates(Parameters<T> parameters,
                                                        const Solution<T>& solution, T /*slope*/) {
    return {0, select(parameters.step == 0 && solution.mass == 0, T(0), 1)};
  }
};

}  // namespace batchprox::detail::rule
