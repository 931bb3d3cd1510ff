// The base of the operators whose equation is convex and piecewise linear:
//
//     Σ cᵢ (rᵢ − t)₊ = a + b·t.
//
// A block's key r is its size times a gain κ that comes from its weight, and its slope c is 1/κ².
#pragma once

#include "batchprox/operators/rule.hpp"
#include "batchprox/search/convex_newton.hpp"

namespace batchprox {
namespace rules {

/// How a weight ω gives the gain κ.
enum class Weighting {
  root,     ///< κ = √ω
  linear,   ///< κ = ω
  inverse,  ///< κ = 1/ω
};

}  // namespace rules

namespace detail {

using rules::Weighting;

struct Hinge {
  template <class T>
  using Term = batchprox::Term<T>;
  static constexpr bool is_piecewise_linear = true;

  template <class T>
  BATCHPROX_HD static void add(ActiveSums<T>& sums, Threshold<T> t, Term<T> term) {
    sums.add(t, term);
  }
  template <class T>
  BATCHPROX_HD static T mass(ActiveSums<T> sums, Threshold<T> t) {
    return sums.moment - t.offset * sums.slope;
  }

  // The root if `term` were the only one.
  template <class T>
  BATCHPROX_HD static Threshold<T> lower_bound(Equation<T> equation, Term<T> term) {
    const T drop = quotient(equation.a + equation.b * term.key, term.slope + equation.b);
    // Where the drop is most of the key, their difference would cancel.
    const T direct = quotient(term.slope * term.key - equation.a, term.slope + equation.b);
    return either(2 * drop > absolute(term.key), {direct, 0},
                  Threshold<T>{term.key, 0}.moved_by(-drop));
  }

  // One Newton step from the sums at `t`. Returns whether `t` is now the root.
  template <class T>
  BATCHPROX_HD static Mask<T> step(Equation<T> equation, ActiveSums<T> sums, Threshold<T>& t) {
    constexpr Scalar<T> tolerance = 4 * epsilon<T>;
    const T mass = multiply_add(equation.b, t.pivot, equation.a);
    const T slope = sums.slope + equation.b;
    const T residual = multiply_add(-t.offset, slope, sums.moment - mass);
    const Mask<T> done = absolute(residual) <= tolerance * mass;
    // A step falls just short, since one that passed a steep term would be thrown far back. For the
    // same reason the last correction is never downward: it could take in a steep term unseen.
    const T length = quotient(residual, slope) * (1 - tolerance / 2);
    t = t.moved_by(select(done, larger(length, 0), length));
    return done;
  }

  template <class T>
  BATCHPROX_HD static Mask<T> bends_between(Term<T> term, Threshold<T> low, Threshold<T> high) {
    return low.reached_by(term.key) && !high.reached_by(term.key);
  }
  template <class T>
  BATCHPROX_HD static ActiveSums<T> extended(ActiveSums<T> sums, Threshold<T> from,
                                             Threshold<T> to) {
    return {select(sums.slope > 0, sums.moment + sums.slope * (from.pivot - to.pivot), 0),
            sums.slope};
  }
};

BATCHPROX_HD constexpr int gain_halves_of(Weighting weighting) {
  return weighting == Weighting::root ? 1 : weighting == Weighting::linear ? 2 : -2;
}

// The weight whose gain is `gain` times that of `weight`.
template <class T>
BATCHPROX_HD T rescaled_weight(Weighting weighting, T weight, T gain) {
  if (weighting == Weighting::inverse) return weight * inverse_scale(gain);
  return weighting == Weighting::linear ? weight * gain : weight * gain * gain;
}

// What a block's weight makes of it, in a solution's units.
template <class T>
struct Gain {
  T factor;   // κ
  T inverse;  // 1/κ
  T slope;    // 1/κ²
  T rate;     // d(1/κ)/dω, for the true ω
};

template <class T>
BATCHPROX_HD Gain<T> gain_of(Weighting weighting, const Block<T>& block, Scale<T> scale) {
  const T unit = rescaled_weight(weighting, T(1), scale.gain);
  const T weight = block.weighted ? rescaled_weight(weighting, block.weight, scale.gain) : T(1);
  const T divisor = block.if_exempt(1, weight);
  const bool computes = block.weighted && !block.has_powers;
  const T inverse = computes ? reciprocal(divisor) : block.inverse_weight;
  if (weighting == Weighting::inverse) return {inverse, weight, weight * weight, unit};
  const T square = inverse * inverse;
  if (weighting == Weighting::linear) return {weight, inverse, square, -square * unit};
  const T root = computes ? square_root(divisor) : block.root_weight;
  return {root, root * inverse, inverse, root * inverse * inverse * unit * -0.5F};
}

// The term of a block whose key at weight 1 is `plain`. At weight 0 its key is −∞, as a mask's is,
// unless the block is not finite.
template <class T>
BATCHPROX_HD Term<T> weighted_term(Weighting weighting, const Block<T>& block, T plain,
                                   Scale<T> scale) {
  if (!block.weighted) return {plain, 1};
  const Gain<T> gain = gain_of(weighting, block, scale);
  return {multiply_add(plain, gain.factor, block.if_exempt(-infinity<T>, 0)), gain.slope};
}

// `Rule` supplies `weighting`, `term`, `equation`, and `rate`: the equation's derivative in the
// step.
template <class Rule>
struct HingeRule : RuleDefaults {
  using Family = Hinge;
  using Search = ConvexNewton;

  BATCHPROX_HD static constexpr int gain_halves() { return gain_halves_of(Rule::weighting); }

  template <class T>
  BATCHPROX_HD static ThresholdRates<T> threshold_rates(Parameters<T> parameters,
                                                        const Solution<T>& solution, T slope) {
    const T ungain = inverse_scale(solution.scale.gain);
    const Equation<T> rate = Rule::rate(parameters.step);
    const T inverse = reciprocal(slope + Rule::equation(parameters.step).b * ungain * ungain);
    const T per_mass = select(is_finite(inverse), inverse, 0);
    return {per_mass, -(rate.a + rate.b * solution.level() * ungain) * per_mass * ungain};
  }

 protected:
  template <class T>
  BATCHPROX_HD static Gain<T> gain(const Block<T>& block, const Solution<T>& solution) {
    return gain_of(Rule::weighting, block, solution.scale);
  }
  template <class T>
  BATCHPROX_HD static T key(const Block<T>& block, const Solution<T>& solution) {
    return Rule::term(block, solution.scale).key;
  }

  // The derivative of a result that is x·t/r where the block `moves`, and x elsewhere. `sign` is
  // that of dr/dx.
  template <class T>
  BATCHPROX_HD static BlockDerivative<T> levelled(const Block<T>& block,
                                                  const Solution<T>& solution, T sign,
                                                  Mask<T> moves) {
    const Gain<T> gain = HingeRule::gain(block, solution);
    const T inverse = select(moves, block.if_exempt(0, gain.inverse), 0);
    const T t = solution.level();
    // The term is size/κ − t/κ².
    const T pull = sign * block.scaled(1) - 2 * t * inverse;
    return {{select(moves, T(0), 1), sign * inverse, select(moves, sign * t * gain.rate, 0)},
            {sign * inverse, select(moves, -block.if_exempt(0, gain.slope), 0),
             select(moves, pull * gain.rate, 0)}};
  }

  // The derivative of x less such a result.
  template <class T>
  BATCHPROX_HD static BlockDerivative<T> remainder(const BlockDerivative<T>& part) {
    return {{1 - part.result.value, -part.result.threshold, -part.result.weight}, part.term};
  }
};

}  // namespace detail
}  // namespace batchprox
