// 1.5-entmax, which lies between softmax and sparsemax (Peters, Niculae and Martins, 2019):
//
//     yᵢ = (xᵢ/2 − t)₊²,   Σ yᵢ = R,
//
// at dim 1. R is 1 in the usual mapping.
#pragma once

#include "batchprox/operators/rule.hpp"
#include "batchprox/search/convex_newton.hpp"

namespace batchprox::detail::rule {

// Terms (r − t)₊². With e = (r − t)₊, the sums are Σ e² and Σ e: from gaps, so that a common offset
// of the keys does not cancel.
struct SquaredHinge {
  template <class T>
  using Term = batchprox::Term<T>;
  static constexpr bool is_piecewise_linear = false;

  template <class T>
  BATCHPROX_HD static void add(ActiveSums<T>& sums, Threshold<T> t, Term<T> term) {
    const T excess = t.excess(term.key);
    sums = {multiply_add(excess, excess, sums.moment), sums.slope + excess};
  }
  template <class T>
  BATCHPROX_HD static T mass(ActiveSums<T> sums, Threshold<T> /*t*/) {
    return sums.moment;
  }

  template <class T>
  BATCHPROX_HD static Threshold<T> lower_bound(Equation<T> equation, Term<T> top) {
    return Threshold<T>{top.key, 0}.moved_by(-square_root(equation.a));
  }

  // Newton's step on ‖e‖ = √R, which is convex too, and straight while the active keys are equal.
  template <class T>
  BATCHPROX_HD static Mask<T> step(Equation<T> equation, ActiveSums<T> sums, Threshold<T>& t) {
    const T residual = sums.moment - equation.a;
    const T norm = square_root(sums.moment);
    const T length =
        quotient(residual, norm + square_root(equation.a)) * quotient(norm, sums.slope);
    t = t.moved_by(select(norm > 0, length, 0));
    return absolute(residual) <= 16 * epsilon<T> * equation.a;
  }

  // A square bends wherever it is not 0.
  template <class T>
  BATCHPROX_HD static Mask<T> bends_between(Term<T> term, Threshold<T> low, Threshold<T> /*high*/) {
    return low.reached_by(term.key);
  }
  template <class T>
  BATCHPROX_HD static ActiveSums<T> extended(ActiveSums<T> /*sums*/, Threshold<T> /*from*/,
                                             Threshold<T> /*to*/) {
    return {};
  }
};

struct Entmax15 : RuleDefaults {
  using Family = SquaredHinge;
  using Search = ConvexNewton;
  static constexpr const char* name = "entmax15";
  static constexpr const char* parameter = "radius";
  BATCHPROX_HD static constexpr Signature signature() {
    return {.projection = true, .weights = false, .masks = true, .may_grow = true};
  }

  template <class T>
  BATCHPROX_HD static Term<T> term(const Block<T>& block, Same<Scale<T>> /*scale*/) {
    return {rounded_product(block.value, 0.5F), 1};
  }

  template <class T>
  BATCHPROX_HD static T result(const Block<T>& block, const Solution<T>& solution) {
    const T root = root_of_result(block, solution);
    return root * root;
  }

  // A block's result is its term. At a radius of 0, the blocks that tie at t grow alike.
  template <class T>
  BATCHPROX_HD static BlockDerivative<T> derivative(const Block<T>& block,
                                                    const Solution<T>& solution) {
    const T root = root_of_result(block, solution);
    const Mask<T> ties = solution.is_tie() && solution.t.reached_by(term(block, T(1)).key);
    const T fall = select(ties, T(-1), -2 * root);
    return {{root, fall}, {root, fall}};
  }

 private:
  template <class T>
  BATCHPROX_HD static T root_of_result(const Block<T>& block, const Solution<T>& solution) {
    return solution.t.excess(term(block, T(1)).key);
  }
};

}  // namespace batchprox::detail::rule
