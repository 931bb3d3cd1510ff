// The prox of λ max ωᵢ‖xᵢ‖:
//
//     yᵢ = xᵢ min(1, t₊/rᵢ),   rᵢ = ωᵢ‖xᵢ‖,   Σ (rᵢ − t)₊/ωᵢ² = λ.
#pragma once

#include "batchprox/operators/norms.hpp"

namespace batchprox::detail::rule {

struct L2Inf : Clipping<L2Inf> {
  static constexpr const char* name = "l2inf";
  static constexpr const char* parameter = "step";
  static constexpr Weighting weighting = Weighting::linear;
  BATCHPROX_HD static constexpr Signature signature() { return {.blocks = true}; }

  template <class T>
  BATCHPROX_HD static Equation<T> equation(T step) {
    return {step, 0};
  }
  template <class T>
  BATCHPROX_HD static Equation<T> rate(T /*step*/) {
    return {1, 0};
  }
  template <class T>
  BATCHPROX_HD static T value(T t, T /*mass*/) {
    return t;
  }
};

}  // namespace batchprox::detail::rule
