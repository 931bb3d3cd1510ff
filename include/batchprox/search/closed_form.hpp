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

}  // namespace batchprox::detail
