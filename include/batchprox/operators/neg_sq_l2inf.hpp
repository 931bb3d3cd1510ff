// The prox of the weakly convex μ max −ωᵢ‖xᵢ‖², from §2.2 of the paper. It lifts the least blocks:
//
//     yᵢ = xᵢ max(1, t/rᵢ),   rᵢ = −√ωᵢ‖xᵢ‖,   Σ (rᵢ − t)₊/ωᵢ = −2μt.
#pragma once

#include "batchprox/operators/hinge.hpp"

namespace batchprox::detail::rule {

struct NegSqL2Inf : HingeRule<NegSqL2Inf> {
  static constexpr const char* name = "neg-sq-l2inf";
  static constexpr const char* parameter = "step";
  static constexpr Weighting weighting = Weighting::root;
  BATCHPROX_HD static constexpr Signature signature() { return {.blocks = true, .may_grow = true}; }

  template <class T>
  BATCHPROX_HD static Equation<T> equation(T step) {
    return {0, -2 * step};
  }
  template <class T>
  BATCHPROX_HD static Equation<T> rate(T /*step*/) {
    return {0, -2};
  }
  template <class T>
  BATCHPROX_HD static T value(T t, T /*mass*/) {
    return -t * t;
  }

  // A block of weight 0 has the key of a zero block, and so leaves the problem as it is.
  template <class T>
  BATCHPROX_HD static Term<T> term(const Block<T>& block, Same<Scale<T>> scale) {
    const Gain<T> gain = gain_of(weighting, block, scale);
    const T size = rounded_product(absolute(block.scaled(scale.values)), gain.factor);
    // The product with 0 turns an infinite block, whose key would be harmless, into NaN.
    return {multiply_add(block.value, 0, -block.if_exempt(0, size)), gain.slope};
  }

  template <class T>
  BATCHPROX_HD static T result(const Block<T>& block, const Solution<T>& solution) {
    // At a step of 0 nothing is lifted, though t/κ might round to just above the least entry.
    const T level = select(solution.mass == 0, T(0), -solution.t.pivot);
    const T limit = level * gain(block, solution).inverse * solution.unscale;
    return with_sign(larger(absolute(block.value), limit), block.value);
  }

  template <class T>
  BATCHPROX_HD static T factor(const Block<T>& block, const Solution<T>& solution) {
    const T key = term(block, solution.scale).key;
    const T ratio = quotient(absolute(solution.t.pivot), larger(-key, smallest_normal<T>));
    return select(solution.t.gap(key) > 0, ratio, 1);
  }

  template <class T>
  BATCHPROX_HD static BlockDerivative<T> derivative(const Block<T>& block,
                                                    const Solution<T>& solution) {
    return levelled(block, solution, -block.sign(),
                    solution.is_active(key(block, solution)) && block.weight > 0);
  }

  // The prox exists only while every slope outweighs b.
  template <class T>
  BATCHPROX_HD static Mask<T> admits_step(Parameters<T> parameters, T heaviest) {
    return parameters.step >= 0 && 2 * (parameters.step * heaviest) < 1;
  }
  static constexpr const char* step_limit_formula = "1/(2 max weight)";
  template <class T>
  BATCHPROX_HD static T step_limit(T heaviest) {
    return 0.5F / heaviest;
  }
};

}  // namespace batchprox::detail::rule
