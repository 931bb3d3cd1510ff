// No search: the threshold is the equation's a. One pass measures the mass that it leaves.
#pragma once

#include "batchprox/search/equation.hpp"
#include "batchprox/types.hpp"

namespace batchprox::detail {

struct ClosedForm {
  static constexpr Status failure = Status::overflow;

  // The solution whose threshold is `t`.
  template <class Family, class T, TermSet<T> Terms>
  BATCHPROX_HD static Solution<T> at(Terms& terms, T t) {
    const Threshold<T> threshold{t, 0};
    const ActiveSums<T> sums = terms.sums_at(threshold);
    return {threshold, Family::mass(sums, threshold), sums.slope};
  }

  template <class Family, class T, TermSet<T> Terms>
  BATCHPROX_HD static Attempt<T> find(Terms& terms, const Goal<T>& goal) {
    const Solution<T> solution = at<Family>(terms, goal.equation.a);
    return {solution, goal.wanted && is_finite(solution.mass)};
  }

  template <class Family, class T, TermSet<T> Terms>
  BATCHPROX_HD static Attempt<T> find_surely(Terms& terms, const Goal<T>& goal) {
    return find<Family>(terms, goal);
  }
};

// Completes what a search found. A problem at a limit gets that threshold, and an inequality that
// holds without the search's help gets 0.
template <class Family, class T, TermSet<T> Terms>
BATCHPROX_HD Attempt<T> settled(Terms& terms, const Goal<T>& goal, const Attempt<T>& attempt) {
  const Solution<T>& found = attempt.solution;
  const Mask<T> is_slack = Mask<T>(goal.inequality) && attempt.found && found.t.pivot < 0;
  const Mask<T> rests = goal.at_limit || is_slack;
  if (!terms.any(rests)) return attempt;
  const Solution<T> limit = ClosedForm::at<Family>(terms, goal.limit);
  // Far below the keys every term counts by its slope alone, as in a tie.
  const T mass = select(goal.limit < 0, T(0), limit.mass);
  return {{either(rests, limit.t, found.t), select(rests, mass, found.mass),
           select(rests, limit.active_slope, found.active_slope)},
          (rests && is_finite(mass)) || (!rests && attempt.found)};
}

}  // namespace batchprox::detail
