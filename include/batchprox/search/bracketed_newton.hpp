// Newton's method for a sum that is piecewise linear but not convex, with b = 0. A step may pass
// the root, or meet a flat stretch, so every pass narrows a bracket that the next step must stay
// in.
#pragma once

#include "batchprox/search/bisection.hpp"
#include "batchprox/search/equation.hpp"
#include "batchprox/types.hpp"

namespace batchprox::detail {

class BracketedNewton {
 public:
  static constexpr Status failure = Status::infeasible;
  static constexpr int pass_limit = 32;

  // Far from the root the mass grows about as a square, since terms join while the others grow. So
  // the steps are taken on its square root, and only the last ones on the mass itself.
  template <class Family, class T, TermSet<T> Terms>
  BATCHPROX_HD static Attempt<T> find(Terms& terms, const Goal<T>& goal) {
    const T a = goal.equation.a;
    const T root_a = square_root(a);
    const Threshold<T> top{goal.top.key, 0};
    const Threshold<T> floor{floor_of(goal), 0};
    End<T> low{floor, infinity<T>};  // Its mass is not known yet.
    End<T> high{top, root_a};
    Threshold<T> t = top.moved_by(-quotient(a, goal.top.slope));
    if constexpr (requires { terms.hint; }) t = hinted(t, terms.hint, goal);
    Mask<T> pending = goal.wanted;
    Mask<T> was_below(false);
    int passes = pass_limit;
    BATCHPROX_NO_UNROLL
    do {
      t = either(t.pivot > floor.pivot, t, floor);
      const ActiveSums<T> sums = terms.sums_at(t);
      const T mass = Family::mass(sums, t);
      const T residual = mass - a;
      const T root_mass = square_root(mass);
      const Mask<T> below = residual > 0;
      const Mask<T> rests = Mask<T>(goal.inequality) && !below && t.pivot == 0;
      const Mask<T> is_root = absolute(residual) <= 4 * epsilon<T> * a;
      pending = pending && !rests && !is_root;
      if (!terms.any(pending)) break;

      // An end that stays twice running counts for half, or the secant would creep (Illinois).
      const T miss = quotient(absolute(residual), root_mass + root_a);
      low = {either(below, t, low.t),
             select(below, miss, select(was_below, T(1), 0.5F) * low.miss)};
      high = {either(below, high.t, t),
              select(below, select(was_below, T(0.5F), 1) * high.miss, miss)};
      was_below = below;

      const T width = low.t.distance_to(high.t);
      const T pull = select(absolute(residual) < a / 4, absolute(residual), 2 * root_mass * miss);
      const T newton = quotient(pull, sums.slope);
      const T secant = width * quotient(miss, low.miss + high.miss);
      const T widening = t.distance_to(top) * clamped(quotient(miss, root_mass), 1, 16);
      const T blind = select(is_finite(low.miss), secant, widening);
      const T length = select(newton > 0 && newton < width, newton, blind);
      t = either(pending, t.moved_by(with_sign(length, residual)), t);
    } while (--passes > 0);
    return {{t, a}, goal.wanted && !pending && is_finite(t.offset)};
  }

  template <class Family, class T, TermSet<T> Terms>
  BATCHPROX_HD static Attempt<T> find_surely(Terms& terms, const Goal<T>& goal) {
    const Attempt<T> quick = find<Family>(terms, goal);
    if (!terms.any(goal.wanted && !quick.found)) return quick;

    const T a = goal.equation.a;
    const Threshold<T> floor{floor_of(goal), 0};
    const T capacity = Family::mass(terms.sums_at(floor), floor);
    // Caps that add up to the radius may fall short of it by their sum's rounding.
    Attempt<T> sure{{floor, a}, goal.inequality || capacity >= a * (1 - 12 * epsilon<T>)};
    if (terms.any(goal.wanted && !quick.found && capacity > a)) {
      const Threshold<T> t = bisect<Family>(terms, goal.equation, floor.pivot, goal.top.key);
      if (capacity > a) sure.solution.t = t;
    }
    return quick.found ? quick : sure;
  }

 private:
  template <class T>
  struct End {
    Threshold<T> t;
    T miss;  // |√mass − √a|
  };

  template <class T>
  BATCHPROX_HD static T floor_of(const Goal<T>& goal) {
    return T(goal.inequality ? Scalar<T>{0} : -largest_finite<T>);
  }
};

}  // namespace batchprox::detail
