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
  static constexpr int pass_limit = 48;

  // Far from the root the mass grows about as a square, since terms join while the others grow. So
  // the steps are taken on its square root, and only the last ones on the mass itself.
  template <class Family, class T, TermSet<T> Terms>
  BATCHPROX_HD static Attempt<T> find(Terms& terms, const Goal<T>& goal) {
    const T a = goal.equation.a;
    const Threshold<T> floor = floor_of(goal);
    const Origin<T> origin = origin_of<Family>(terms, goal);
    const T rise = larger(a - origin.mass, 0);
    const T root_rise = square_root(rise);
    End<T> low{floor, infinity<T>};  // Its mass is not known yet.
    End<T> high{origin.t, root_rise};
    Threshold<T> t = origin.t.moved_by(-quotient(rise, origin.slope));
    if constexpr (requires { terms.hint; }) t = hinted(t, terms.hint, goal);
    Mask<T> pending = goal.wanted;
    Mask<T> found(false);
    Mask<T> was_below(false);
    T last_error = infinity<T>;
    int passes = pass_limit;
    BATCHPROX_NO_UNROLL
    do {
      t = either(floor.distance_to(t) > 0, t, floor);
      const ActiveSums<T> sums = terms.sums_at(t);
      const T residual = Family::mass(sums, t) - a;
      const T error = absolute(residual);
      const Mask<T> below = residual > 0;
      const Mask<T> rests = Mask<T>(goal.inequality) && !below && t.pivot == 0;
      // Terms of both signs cancel, so the steps may stall in a rounding error far above that of a.
      const T size = select(2 * error > last_error, larger(rise, a), a);
      found = found || (pending && (rests || error <= 4 * epsilon<T> * size));
      pending = pending && !found;
      if (!terms.any(pending)) break;

      // An end that stays twice running counts for half, or the secant would creep (Illinois).
      const T root_mass = square_root(larger(rise + residual, 0));
      const T miss = quotient(error, root_mass + root_rise);
      low = {either(below, t, low.t),
             select(below, miss, select(was_below, T(1), 0.5F) * low.miss)};
      high = {either(below, high.t, t),
              select(below, select(was_below, T(0.5F), 1) * high.miss, miss)};
      was_below = below;
      last_error = error;

      const T pull = select(error < rise / 4, error, 2 * root_mass * miss);
      const T growth = clamped(quotient(miss, root_mass), 1, 16);
      const T newton = quotient(pull, sums.slope);
      const Mask<T> is_inside = newton > 0 && newton < low.t.distance_to(high.t);
      Threshold<T> next = either(is_inside, t.moved_by(with_sign(newton, residual)),
                                 blind_step(low, high, origin.t, growth));

      // The first step often fills every term, and the secant then does well enough.
      const Mask<T> is_flat =
          pending && sums.slope == 0 && (!below || Mask<T>(passes < pass_limit));
      if (terms.any(is_flat)) {
        // A flat stretch can be any number of times wider than the terms beyond it, as that below
        // an outlier or above a mask is. So the bracket's end jumps to where the stretch ends.
        const T edge = edge_of_flat<Family>(terms, t, below);
        const Mask<T> is_endless = is_flat && !is_finite(edge);
        found = found || (is_endless && error <= 12 * epsilon<T> * a);
        pending = pending && !found && (!is_endless || (Mask<T>(goal.inequality) && !below));
        next = either(is_flat, step_over_flat(low, high, edge, is_flat, below, origin.t, growth),
                      next);
      }
      t = either(pending, next, t);
    } while (--passes > 0);
    return {{t, a}, found && is_finite(t.offset)};
  }

  template <class Family, class T, TermSet<T> Terms>
  BATCHPROX_HD static Attempt<T> find_surely(Terms& terms, const Goal<T>& goal) {
    const Attempt<T> quick = find<Family>(terms, goal);
    if (!terms.any(goal.wanted && !quick.found)) return quick;

    const T a = goal.equation.a;
    const Threshold<T> floor = floor_of(goal);
    const Threshold<T> ceiling{largest_finite<T>, 0};
    const T most = Family::mass(terms.sums_at(floor), floor);
    const T least = Family::mass(terms.sums_at(ceiling), ceiling);
    // Bounds that add up to the radius may miss it by their sum's rounding.
    const T slack = 12 * epsilon<T> * a;
    Attempt<T> sure{{most > a ? ceiling : floor, a},
                    (goal.inequality || most >= a - slack) && least <= a + slack};
    const bool is_between = most > a && least <= a;
    if (terms.any(goal.wanted && !quick.found && is_between)) {
      const Threshold<T> t = bisect<Family>(terms, goal.equation, floor.pivot, ceiling.pivot);
      if (is_between) sure.solution.t = t;
    }
    return quick.found ? quick : sure;
  }

 private:
  // Where the search starts from: the largest key, and the mass and the slope there.
  template <class T>
  struct Origin {
    Threshold<T> t;
    T mass;
    T slope;
  };

  template <class T>
  struct End {
    Threshold<T> t;
    T miss;  // |√mass − √a|, with both counted from the origin's mass
  };

  // The least threshold. Its offset takes it below a key that is the least float.
  template <class T>
  BATCHPROX_HD static Threshold<T> floor_of(const Goal<T>& goal) {
    const Scalar<T> pivot = goal.inequality ? 0 : -largest_finite<T>;
    return {pivot, pivot * (epsilon<T> / 8)};
  }

  template <class Family, class T, TermSet<T> Terms>
  BATCHPROX_HD static Origin<T> origin_of(Terms& terms, const Goal<T>& goal) {
    const Threshold<T> top{goal.top.key, 0};
    if (goal.has_lower) {
      const ActiveSums<T> sums = terms.sums_at(top);
      return {top, Family::mass(sums, top), larger(sums.slope, goal.top.slope)};
    }
    // At a radius of 0 the threshold is the origin, and the derivative in the radius goes through
    // the term there. So it must be one that can grow.
    const Mask<T> is_zero = goal.wanted && goal.equation.a == 0;
    if (!terms.any(is_zero)) return {top, 0, goal.top.slope};
    const T key = edge_of_flat<Family>(terms, Threshold<T>{infinity<T>, 0}, Mask<T>(false));
    return {either(is_zero && is_finite(key), {key, 0}, top), 0, goal.top.slope};
  }

  // The nearest threshold at which a term bends, above `t` or below it. It is infinite for none.
  template <class Family, class T, TermSet<T> Terms>
  BATCHPROX_HD static T edge_of_flat(Terms& terms, Threshold<T> t, Mask<T> upwards) {
    const T sign = select(upwards, T(-1), 1);
    return sign * terms.largest(
                      [&](const auto& term) { return sign * Family::next_bend(term, t, upwards); });
  }

  // A step with no slope to go by: the secant's, or ever further down until there is a low end.
  template <class T>
  BATCHPROX_HD static Threshold<T> blind_step(const End<T>& low, const End<T>& high,
                                              Threshold<T> origin, T growth) {
    const T secant = low.t.distance_to(high.t) * quotient(high.miss, low.miss + high.miss);
    const T widening = high.t.distance_to(origin) * growth;
    const Threshold<T> t = high.t.moved_by(-select(is_finite(low.miss), secant, widening));
    return either(is_finite(t.offset), t, low.t);
  }

  // Moves one end of the bracket up to `edge`, and returns the next threshold to try.
  template <class T>
  BATCHPROX_HD static Threshold<T> step_over_flat(End<T>& low, End<T>& high, T edge, Mask<T> wanted,
                                                  Mask<T> upwards, Threshold<T> origin, T growth) {
    // The edge is rounded, so the end stops just short of it.
    const T margin = 2 * epsilon<T> * absolute(edge);
    const Threshold<T> at_edge{edge, 0};
    const Threshold<T> end = at_edge.moved_by(select(upwards, -margin, margin));
    const Mask<T> moves = wanted && low.t.distance_to(end) > 0 && end.distance_to(high.t) > 0;
    low.t = either(moves && upwards, end, low.t);
    high.t = either(moves && !upwards, end, high.t);

    // Where the keys are so large that a term rises and fills within one rounding, only the key
    // itself finds it.
    const Mask<T> holds_edge = low.t.distance_to(at_edge) >= 0 && at_edge.distance_to(high.t) > 0;
    const Mask<T> is_narrow = holds_edge && !(low.t.distance_to(high.t) > 4 * margin);
    // Keys with a heavy tail are spread evenly over their logarithms, and not over their values.
    const T first = absolute(low.t.pivot);
    const T second = absolute(high.t.pivot);
    const Mask<T> is_wide = is_finite(low.miss) &&
                            larger(first, second) > 4 * smaller(first, second) &&
                            (low.t.pivot > 0 || high.t.pivot < 0);
    const T middle = with_sign(square_root(first) * square_root(second), high.t.pivot);
    return either(is_narrow, at_edge,
                  either(is_wide, {middle, 0}, blind_step(low, high, origin, growth)));
  }
};

}  // namespace batchprox::detail
