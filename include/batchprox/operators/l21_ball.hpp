// The projection onto Σ ωᵢ‖yᵢ‖ ≤ R:
//
//     yᵢ = xᵢ (1 − t₊/rᵢ)₊,   rᵢ = ‖xᵢ‖/ωᵢ,   Σ ωᵢ² (rᵢ − t)₊ = R.
#pragma once

#include "batchprox/operators/norms.hpp"

namespace batchprox::detail::rule {

struct L21Ball : Shrinking<L21Ball> {
  static constexpr const char* name = "l21-ball";
  static constexpr const char* parameter = "radius";
  static constexpr Weighting weighting = Weighting::inverse;
  BATCHPROX_HD static constexpr Signature signature() {
    return {.projection = true, .ball = true, .blocks = true};
  }

  template <class T>
  BATCHPROX_HD static Equation<T> rate(T /*radius*/) {
    return {1, 0};
  }
  template <class T>
  BATCHPROX_HD static Mask<T> admits_step(Parameters<T> parameters, T /*heaviest*/) {
    return parameters.step >= 0;
  }
};

}  // namespace batchprox::detail::rule
