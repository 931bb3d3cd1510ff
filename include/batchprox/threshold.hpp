// For a solver of your own: the root t of
//
//     Σ cᵢ (rᵢ − t)₊ = a + b·t.
//
// Block i has the key rᵢ and the slope cᵢ > 0. The types are in search/equation.hpp.
#pragma once

#include "batchprox/operators/hinge.hpp"

namespace batchprox {
namespace detail {

// The terms of one problem, known only by a function that sums them.
template <class T, class SumsAt>
struct SummedTerms {
  SumsAt& function;

  BATCHPROX_HD ActiveSums<T> sums_at(Threshold<T> t) { return function(t); }
  BATCHPROX_HD static bool any(bool condition) { return condition; }
};

}  // namespace detail

/// The root if `term` were the only one: a lower bound on the true root.
template <class T>
BATCHPROX_HD Threshold<T> one_term_bound(Equation<T> equation, Term<T> term) {
  return detail::Hinge::lower_bound(equation, term);
}

/// One Newton step on the equation, from the sums at `t`. Returns whether `t` is now the root.
/// The left side is convex and piecewise linear, so the steps rise to the root and end there.
template <class T>
BATCHPROX_HD bool newton_step(Equation<T> equation, ActiveSums<T> sums, Threshold<T>& t) {
  return detail::Hinge::step(equation, sums, t);
}

/// The passes after which `solve_threshold` turns from Newton's method to bisection.
inline constexpr int newton_pass_limit = detail::ConvexNewton::pass_limit;

/// The root in two passes per bit of T, whatever the terms: bisects the floats in [low, high].
/// `sums_at(Threshold<T>)` returns the problem's `ActiveSums<T>`.
template <class T, class SumsAt>
BATCHPROX_HD Threshold<T> bisect_threshold(Equation<T> equation, T low, T high, SumsAt&& sums_at) {
  detail::SummedTerms<T, SumsAt> terms{sums_at};
  return detail::bisect<detail::Hinge>(terms, equation, low, high);
}

/// The root, from a lower bound `start` and the largest key `top`.
/// `sums_at(Threshold<T>)` returns the problem's `ActiveSums<T>`.
template <class T, class SumsAt>
BATCHPROX_HD Threshold<T> solve_threshold(Equation<T> equation, Threshold<T> start, T top,
                                          SumsAt&& sums_at) {
  detail::SummedTerms<T, SumsAt> terms{sums_at};
  const detail::Attempt<T> attempt = detail::ConvexNewton::rise_from<detail::Hinge>(
      terms, detail::Goal<T>{equation, false, {top, 1}, true}, start);
  if (attempt.found) return attempt.solution.t;
  return bisect_threshold(equation, -detail::largest_finite<T>, top, sums_at);
}

}  // namespace batchprox
