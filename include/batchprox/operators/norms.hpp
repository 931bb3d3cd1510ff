// The two things that an operator on norms does to a block of key r = κ‖x‖. Each leaves what the
// other takes, as Moreau's identity says.
#pragma once

#include "batchprox/operators/hinge.hpp"

namespace batchprox::detail {

template <class Rule>
struct NormRule : HingeRule<Rule> {
  template <class T>
  BATCHPROX_HD static Term<T> term(const Block<T>& block, T scale) {
    return weighted_term(Rule::weighting, block, absolute(block.scaled(scale)));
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
    const T t = solution.t.pivot;
    return {rates.per_mass,
            select(t < 0 || (t == 0 && parameters.step == 0), T(0), rates.per_step)};
  }

 protected:
  template <class T>
  BATCHPROX_HD static BlockDerivative<T> clipped(const Block<T>& block,
                                                 const Solution<T>& solution) {
    BlockDerivative<T> slopes = NormRule::levelled(block, solution, block.sign());
    const Mask<T> floored = solution.t.pivot < 0;
    slopes.result.threshold = select(floored, T(0), slopes.result.threshold);
    slopes.result.weight = select(floored, T(0), slopes.result.weight);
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
    const T limit = level * gain_of(Rule::weighting, block).inverse * solution.unscale;
    return with_sign(smaller(absolute(block.value), limit), block.value);
  }

  template <class T>
  BATCHPROX_HD static T factor(const Block<T>& block, const Solution<T>& solution) {
    const T key = Rule::term(block, solution.scale).key;
    const T ratio = quotient(larger(solution.t.pivot, 0), larger(key, smallest_normal<T>));
    return select(solution.t.gap(key) > 0, ratio, 1);
  }

  template <class T>
  BATCHPROX_HD static BlockDerivative<T> derivative(const Block<T>& block,
                                                    const Solution<T>& solution) {
    return Clipping::clipped(block, solution);
  }
};

// yᵢ = xᵢ (1 − t₊/rᵢ)₊
template <class Rule>
struct Shrinking : NormRule<Rule> {
  template <class T>
  BATCHPROX_HD static T result(const Block<T>& block, const Solution<T>& solution) {
    const Mask<T> shrinks = solution.t.pivot > 0;
    const auto shrunk = [&](Threshold<T> t, T scale, T unscale) {
      const T excess = t.excess(Rule::term(block, scale).key);
      return with_sign(excess * gain_of(Rule::weighting, block).inverse * unscale, block.value);
    };
    if (block.weighted)
      return select(shrinks, shrunk(solution.t, solution.scale, solution.unscale), block.value);
    // With no weight to round it, x comes through a threshold of 0 as it is. A loop then chooses
    // once, and not for each block.
    return shrunk(either(shrinks, solution.t, {0, 0}), select(shrinks, solution.scale, 1),
                  select(shrinks, solution.unscale, 1));
  }

  template <class T>
  BATCHPROX_HD static T factor(const Block<T>& block, const Solution<T>& solution) {
    const T key = Rule::term(block, solution.scale).key;
    const T ratio = folded_ratio(solution.t.excess(key), larger(key, smallest_normal<T>));
    return select(solution.t.pivot > 0, ratio, 1);
  }

  template <class T>
  BATCHPROX_HD static BlockDerivative<T> derivative(const Block<T>& block,
                                                    const Solution<T>& solution) {
    return Shrinking::remainder(Shrinking::clipped(block, solution));
  }
};

}  // namespace batchprox::detail
