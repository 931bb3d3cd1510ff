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

/// A block keeps its direction, and its key r becomes:
enum class Effect {
  cap,       ///< min(r, t)
  subtract,  ///< (r − t)₊
};

/// How a rule of your own describes itself to the collectives; see rules.hpp.
struct Form {
  Weighting weighting;
  Effect effect;
  bool negated = false;         ///< The key is −κ‖x‖.
  bool floored = false;         ///< A negative t acts as 0.
  bool signed_scalars = false;  ///< The key is κx, for dim 1.
};

}  // namespace rules

namespace detail {

using rules::Effect;
using rules::Form;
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

  // Whether the step from `from` rose, and by so little that its rounding does not show. If it also
  // passed no key, it has reached the root.
  template <class T>
  BATCHPROX_HD static Mask<T> is_short_rise(Equation<T> equation, ActiveSums<T> sums,
                                            Threshold<T> from, Threshold<T> to) {
    const T length = from.distance_to(to);
    const T mass = multiply_add(equation.b, from.pivot, equation.a);
    const Mask<T> is_short = length * (sums.slope + absolute(equation.b)) <= mass * 0.5F;
    return length > 0 && is_short;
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
  template <class T>
  BATCHPROX_HD static T size(T top, T a) {
    return larger(absolute(top), a);
  }
};

// What a block's weight makes of it.
template <class T>
struct Gain {
  T factor;   // κ
  T inverse;  // 1/κ
  T slope;    // 1/κ²
  T growth;   // d ln κ / dω
};

template <class T>
BATCHPROX_HD Gain<T> gain_of(Weighting weighting, const Block<T>& block) {
  const T weight = block.weight;
  const T inverse = block.weighted && !block.has_powers ? reciprocal(weight) : block.inverse_weight;
  if (weighting == Weighting::linear) return {weight, inverse, inverse * inverse, inverse};
  if (weighting == Weighting::inverse) return {inverse, weight, weight * weight, -inverse};
  const T root = block.weighted && !block.has_powers ? square_root(weight) : block.root_weight;
  return {root, root * inverse, inverse, inverse / 2};
}

// The term of a block whose key at weight 1 is `plain`.
template <class T>
BATCHPROX_HD Term<T> weighted_term(Weighting weighting, const Block<T>& block, T plain) {
  const Gain<T> gain = gain_of(weighting, block);
  return {block.weighted ? rounded_product(plain, gain.factor) : plain, gain.slope};
}

// `Rule` supplies `weighting`, `term`, `equation`, and `rate`: the equation's derivative in the
// step.
template <class Rule>
struct HingeRule : RuleDefaults {
  using Family = Hinge;
  using Search = ConvexNewton;

  template <class T>
  BATCHPROX_HD static ThresholdRates<T> threshold_rates(Parameters<T> parameters,
                                                        const Solution<T>& solution, T slope) {
    const Equation<T> rate = Rule::rate(parameters.step);
    const T inverse = reciprocal(slope + Rule::equation(parameters.step).b);
    const T per_mass = select(is_finite(inverse), inverse, 0);
    return {per_mass, -(rate.a + rate.b * solution.threshold()) * per_mass};
  }

 protected:
  // The derivative of a result that is x·t/r for an active block, and x for any other. `sign` is
  // that of dr/dx.
  template <class T>
  BATCHPROX_HD static BlockDerivative<T> levelled(const Block<T>& block,
                                                  const Solution<T>& solution, T sign) {
    const Gain<T> gain = gain_of(Rule::weighting, block);
    const T key = Rule::term(block, solution.scale).key;
    const Mask<T> moves = solution.is_active(key);
    const T length = select(moves, sign * gain.inverse, 0);
    const T pull = gain.slope * (key - 2 * solution.t.excess(key)) * solution.unscale;
    return {{select(moves, T(0), 1), length,
             select(moves, -length * solution.threshold() * gain.growth, 0)},
            {length, select(moves, -gain.slope, 0), select(moves, pull * gain.growth, 0)}};
  }

  // The derivative of x less such a result.
  template <class T>
  BATCHPROX_HD static BlockDerivative<T> remainder(const BlockDerivative<T>& part) {
    return {{1 - part.result.value, -part.result.threshold, -part.result.weight}, part.term};
  }
};

}  // namespace detail
}  // namespace batchprox
