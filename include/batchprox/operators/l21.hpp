// The prox of λ Σ ωᵢ‖xᵢ‖, the group soft threshold:
//
//     yᵢ = xᵢ (1 − λωᵢ/‖xᵢ‖)₊.
//
// The blocks do not interact, so their results need no keys, and their weights may have any size.
#pragma once

#include "batchprox/operators/norms.hpp"
#include "batchprox/search/closed_form.hpp"

namespace batchprox::detail::rule {

struct L21 : NormRule<L21> {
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
  template <class T>
  BATCHPROX_HD static T checked_weight(const Block<T>& block) {
    return select(block.weight == infinity<T>, T(1), block.divisor());
  }

  template <class T>
  BATCHPROX_HD static T result(const Block<T>& block, const Solution<T>& solution) {
    return with_sign(larger(absolute(block.value) - cut(block, solution.level()), 0), block.value);
  }

  template <class T>
  BATCHPROX_HD static T factor(const Block<T>& block, const Solution<T>& solution) {
    const T gain = norm_gain(block.value);
    const T size = absolute(block.scaled(gain));
    const T loss = scaled_cut(block, solution.level(), gain);
    return select(loss == 0, T(1), select(size > loss, quotient(size - loss, size), 0));
  }

  template <class T>
  BATCHPROX_HD static T own_mass(const Block<T>& block, T t) {
    const T gain = norm_gain(block.value);
    const T size = absolute(block.scaled(gain)) - scaled_cut(block, t, gain);
    return select(size > 0, block.weight * size * inverse_scale(gain), 0);
  }

  template <class T>
  BATCHPROX_HD static BlockDerivative<T> derivative(const Block<T>& block,
                                                    const Solution<T>& solution) {
    const T loss = cut(block, solution.level());
    const Mask<T> survives = absolute(block.scaled(1)) > loss;
    return {
        {select(survives || loss == 0, T(1), 0), select(survives, -block.sign() * block.weight, 0),
         select(survives, -block.sign() * solution.level(), 0)},
        {}};
  }
  template <class T>
  BATCHPROX_HD static ThresholdRates<T> threshold_rates(Parameters<T> /*parameters*/,
                                                        const Solution<T>& /*solution*/,
                                                        T /*slope*/) {
    return {0, 1};
  }
  template <class T>
  BATCHPROX_HD static Mask<T> is_degenerate(Parameters<T> /*parameters*/) {
    return Mask<T>(false);
  }

 private:
  // λω. An infinite weight takes all of a block, even at a step of 0.
  template <class T>
  BATCHPROX_HD static T cut(const Block<T>& block, T t) {
    if (!block.weighted) return t;
    return select(block.weight < infinity<T>, rounded_product(t, block.weight), infinity<T>);
  }
  // The same times `gain`. A folded norm can exceed a cut that overflows.
  template <class T>
  BATCHPROX_HD static T scaled_cut(const Block<T>& block, T t, T gain) {
    const T plain = cut(block, t) * gain;
    return block.may_be_folded ? select(is_finite(plain), plain, cut(block, t * gain)) : plain;
  }
};

}  // namespace batchprox::detail::rule
