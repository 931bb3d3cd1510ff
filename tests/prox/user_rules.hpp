// Rules as a user writes them, from the public bases.
#pragma once

#include "batchprox/rules.hpp"

namespace batchprox::test {

// The ball of half the radius.
struct HalfBall : rules::Shrinking<HalfBall> {
  static constexpr rules::Weighting weighting = rules::Weighting::inverse;
  BATCHPROX_HD static constexpr rules::Signature signature() {
    return {.projection = true, .blocks = true};
  }
  template <class T>
  BATCHPROX_HD static Equation<T> equation(T radius) {
    return {radius / 2, 0};
  }
};

// One of the library's rules with another equation.
struct HalfStep : rules::SqL2Inf {
  template <class T>
  BATCHPROX_HD static Equation<T> equation(T step) {
    return {0, step};
  }
};

// One with another result: 1 wherever sparsemax is not 0.
struct Support : rules::Simplex {
  template <class T>
  BATCHPROX_HD static T result(const rules::Block<T>& block, const rules::Solution<T>& solution) {
    return Simplex::result(block, solution) > 0 ? 1 : 0;
  }
};

}  // namespace batchprox::test
