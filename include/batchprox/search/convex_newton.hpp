// Newton's method for a convex sum. From a lower bound its steps rise to the root and never pass
// it, so it needs no safeguard. The family of the terms supplies the bound and the step.
#pragma once

#include "batchprox/search/bisection.hpp"
#include "batchprox/search/equation.hpp"
#include "batchprox/types.hpp"

namespace batchprox::detail {

struct ConvexNewton {
  static constexpr Status failure = Status::overflow;
  // It needs about five passes; geometric keys and slopes can make it need many more.
  static constexpr int pass_limit = 24;

  // Steps from the lower bound `t`. A problem that has finished keeps its state, whatever its
  // neighbours still do.
  template <class Family, class T, TermSet<T> Terms>
  BATCHPROX_HD static Attempt<T> rise_from(Terms& terms, const Goal<T>& goal, Threshold<T> t,
                                           int passes = pass_limit) {
    T passes_left =
        select(goal.wanted, T(static_cast<Scalar<T>>(passes)), 0);  // −∞ once it is done
    T slope = 0;
    BATCHPROX_NO_UNROLL
    do {
      const ActiveSums<T> sums = terms.sums_at(t);
      const Mask<T> pending = passes_left > 0;
      Threshold<T> next = t;
      const Mask<T> done = Family::step(goal.equation, sums, next);
      t = either(pending, next, t);
      slope = select(pending, sums.slope, slope);
      passes_left = select(pending && done, T(-infinity<T>), passes_left - 1);
    } while (terms.any(passes_left > 0));
    return checked<T>({t, goal.equation.a + goal.equation.b * t.pivot, slope},
                      passes_left == -infinity<T>);
  }

  // Any subset of the terms has a lower root. A back end that offers `peaks()`, the largest term of
  // each of its parts, gets a close start from them for a fraction of a pass. One that has a
  // `hint` starts there, if that is higher: from above the root, the first step falls below it.
  template <class Family, class T, TermSet<T> Terms>
  BATCHPROX_HD static Threshold<T> start_for(Terms& terms, const Goal<T>& goal) {
    Threshold<T> start = Family::lower_bound(goal.equation, goal.top);
    if constexpr (requires { terms.hint; }) start = hinted(start, terms.hint, goal);
    if constexpr (requires { terms.peaks(); }) {
      auto peaks = terms.peaks();
      if (terms.any(peaks.passes > 0)) {
        const Threshold<T> root = rise_from<Family>(peaks, goal, start, peaks.passes).solution.t;
        start = either(root.pivot >= start.pivot, root, start);
      }
    }
    return start;
  }

  template <class Family, class T, TermSet<T> Terms>
  BATCHPROX_HD static Attempt<T> find(Terms& terms, const Goal<T>& goal) {
    return rise_from<Family>(terms, goal, start_for<Family>(terms, goal));
  }

  template <class Family, class T, TermSet<T> Terms>
  BATCHPROX_HD static Attempt<T> find_surely(Terms& terms, const Goal<T>& goal) {
    const Attempt<T> quick = find<Family>(terms, goal);
    if (!terms.any(goal.wanted && !quick.found)) return quick;
    const Threshold<T> t = bisect<Family>(terms, goal.equation, -largest_finite<T>, goal.top.key);
    const T slope = terms.sums_at(t).slope;
    if (quick.found) return quick;
    return checked<T>({t, goal.equation.a + goal.equation.b * t.pivot, slope});
  }
};

}  // namespace batchprox::detail
