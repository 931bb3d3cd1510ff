// The two things that an operator on norms does to a block of key r = κ‖x‖. Each leaves what the
// other takes, as Moreau's identity says.
#pragma once

#include "batchprox/operators/hinge.hpp"

namespace batchprox::detail {

template <class Rule>
struct NormRule : HingeRule<Rule> {
  template <class T>
  BATCHPROX_HD static Term<T> term(const Block<T>& block, Same<Scale<T>> scale) {
    return weighted_term(Rule::weighting, block, absolute(block.scaled(scale.values)), scale);
  }

  // A negative root acts as 0.
  template <class T>
  BATCHPROX_HD static T reported(T t) {
    return larger(t, 0);
  }

  // The step moves nothing then, nor in a problem of zeros, whose root it would make negative.
  template <class T>
  BATCHPROX_HD static ThresholdRates<T> threshold_rates(Parameters<T> parameters,
                                                        const Solution<T>& solution, T slope) {
    const ThresholdRates<T> rates = HingeRule<Rule>::threshold_rates(parameters, solution, slope);
    const Mask<T> rests = is_floored(solution) || (solution.t.pivot == 0 && parameters.step == 0);
    return {rates.per_mass, select(rests, T(0), rates.per_step)};
  }

 protected:
  // Whether t is held at 0. The edge of a ball counts as its inside.
  template <class T>
  BATCHPROX_HD static Mask<T> is_floored(const Solution<T>& solution) {
    const T t = solution.t.pivot;
    return t < 0 || (t == 0 && solution.mass > 0 && Rule::equation(T(1)).b == 0);
  }

  // `exempt_moves` says whether a block of weight 0 counts as cut to nothing, or as untouched.
  template <class T>
  BATCHPROX_HD static BlockDerivative<T> clipped(const Block<T>& block, const Solution<T>& solution,
                                                 bool exempt_moves) {
    const Mask<T> floored = is_floored(solution);
    const Mask<T> exempt = block.if_exempt(1, 0) > 0;
    const Mask<T> active = solution.is_active(NormRule::key(block, solution));
    const Mask<T> moves = (exempt && Mask<T>(exempt_moves)) || (!exempt && (active || floored));
    BlockDerivative<T> slopes = NormRule::levelled(block, solution, block.sign(), moves);
    slopes.result.threshold = select(floored, T(0), slopes.result.threshold);
    slopes.result.weight = select(floored || block.value == 0, T(0), slopes.result.weight);
    return slopes;
  }
};

// yᵢ = xᵢ min(1, t₊/rᵢ)
template <class Rule>
struct Clipping : NormRule<Rule> {
  template <class T>
  BATCHPROX_HD static T result(const Block<T>& block, const Solution<T>& solution) {
    T level = larger(solution.t.pivot, 0);
    // At a step of 0 nothing is clipped, though with a weight t/κ might round to below the entry.
    if (block.weighted) level = select(solution.mass == 0 && level > 0, T(infinity<T>), level);
    const T limit = level * Clipping::gain(block, solution).inverse * solution.unscale;
    return block.if_exempt(block.value,
                           with_sign(smaller(absolute(block.value), limit), block.value));
  }

  template <class T>
  BATCHPROX_HD static T factor(const Block<T>& block, const Solution<T>& solution) {
    const T key = Clipping::key(block, solution);
    const T ratio = quotient(larger(solution.t.pivot, 0), larger(key, smallest_normal<T>));
    return select(solution.t.gap(key) > 0, ratio, 1);
  }

  template <class T>
  BATCHPROX_HD static BlockDerivative<T> derivative(const Block<T>& block,
                                                    const Solution<T>& solution) {
    return Clipping::clipped(block, solution, false);
  }
};

// yᵢ = xᵢ (1 − t₊/rᵢ)₊
template <class Rule>
struct Shrinking : NormRule<Rule> {
  template <class T>
  BATCHPROX_HD static T result(const Block<T>& block, const Solution<T>& solution) {
    const Mask<T> shrinks = solution.t.pivot > 0;
    if (block.weighted) {
      const T excess = solution.t.excess(Shrinking::key(block, solution));
      const T size = excess * Shrinking::gain(block, solution).inverse * solution.unscale;
      return block.if_exempt(block.value,
                             select(shrinks, with_sign(size, block.value), block.value));
    }
    // With no weight to round it, x comes through a threshold of 0 as it is. A loop then chooses
    // once, and not for each block.
    const T key = Rule::term(block, select(shrinks, solution.scale.values, 1)).key;
    const T excess = either(shrinks, solution.t, {0, 0}).excess(key);
    return with_sign(excess * select(shrinks, solution.unscale, 1), block.value);
  }

  template <class T>
  BATCHPROX_HD static T factor(const Block<T>& block, const Solution<T>& solution) {
    const T key = Shrinking::key(block, solution);
    const T ratio = folded_ratio(solution.t.excess(key), larger(key, smallest_normal<T>));
    return select(solution.t.pivot > 0, block.if_exempt(1, ratio), 1);
  }

  template <class T>
  BATCHPROX_HD static BlockDerivative<T> derivative(const Block<T>& block,
                                                    const Solution<T>& solution) {
    return Shrinking::remainder(Shrinking::clipped(block, solution, true));
  }
};

}  // namespace batchprox::detail
