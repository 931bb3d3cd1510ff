// The prox of λ max ωᵢ‖xᵢ‖², from §2.1 of the paper:
//
//     yᵢ = xᵢ min(1, t/rᵢ),   rᵢ = √ωᵢ‖xᵢ‖,   Σ (rᵢ − t)₊/ωᵢ = 2λt.
#pragma once

#include "batchprox/operators/norms.hpp"

namespace batchprox::detail::rule {

struct SqL2Inf : Clipping<SqL2Inf> {
  static constexpr const char* name = "sq-l2inf";
  static constexpr const char* parameter = "step";
  static constexpr Weighting weighting = Weighting::root;
  BATCHPROX_HD static constexpr Signature signature() { return {.blocks = true}; }

  template <class T>
  BATCHPROX_HD static Equation<T> equation(T step) {
    return {0, 2 * step};
  }
  template <class T>
  BATCHPROX_HD static Equation<T> rate(T /*step*/) {
    return {0, 2};
  }
  template <class T>
  BATCHPROX_HD static T value(T t, T /*mass*/) {
    return t * t;
  }
};

}  // namespace batchprox::detail::rule
