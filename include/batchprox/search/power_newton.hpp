// Newton's method for terms that are powers, and sum to 1. The steps are taken on (Σ y)^β, which is
// straight while the active keys are equal, and convex up to β = 1. Above that it needs a bracket.
#pragma once

#include "batchprox/search/bisection.hpp"
#include "batchprox/search/equation.hpp"
#include "batchprox/types.hpp"

namespace batchprox::detail {

// The equation's a is α = β + 1, and the solution keeps it as its mass.
class PowerNewton {
 public:
  static constexpr Status failure = Status::overflow;
  static constexpr int pass_limit = 64;

  template <class Family, class T, TermSet<T> Terms>
  BATCHPROX_HD static Attempt<T> find(Terms& terms, const Goal<T>& goal) {
    const T beta = Family::power_for(goal.equation.a);
    WithPower<T, Terms> powers{terms, beta};
    Threshold<T> t = Family::threshold_for(goal.top.key, beta, T(1));
    Threshold<T> low = t;
    Threshold<T> high = Family::threshold_for(goal.top.key, beta, T(0));
    Mask<T> pending = goal.wanted;
    int passes = pass_limit;
    BATCHPROX_NO_UNROLL
    do {
      const auto [sum, slope] = powers.sums_at(t);
      low = either(sum > 1, t, low);
      high = either(sum > 1, high, t);
      const Threshold<T> newton = t.moved_by(quotient(sum, slope) * fall(sum, beta));
      const Mask<T> is_safe =
          beta <= 1 || (low.distance_to(newton) > 0 && newton.distance_to(high) > 0);
      const Mask<T> done = absolute(sum - 1) <= 32 * epsilon<T>;
      const Threshold<T> middle = low.moved_by(low.distance_to(high) * 0.5F);
      t = either(pending && (!done || beta <= 1), either(is_safe, newton, middle), t);
      pending = pending && !done;
    } while (terms.any(pending) && --passes > 0);
    return {{t, goal.equation.a}, goal.wanted && !pending && is_finite(t.offset)};
  }

  template <class Family, class T, TermSet<T> Terms>
  BATCHPROX_HD static Attempt<T> find_surely(Terms& terms, const Goal<T>& goal) {
    const Attempt<T> quick = find<Family>(terms, goal);
    if (!terms.any(goal.wanted && !quick.found)) return quick;
    WithPower<T, Terms> powers{terms, Family::power_for(goal.equation.a)};
    const Threshold<T> t =
        bisect<Family>(powers, Equation<T>{1, 0}, -largest_finite<T>, largest_finite<T>);
    // At a large α a term can leap up from 0 within the least step that t can take.
    const bool is_root = absolute(powers.sums_at(t).moment - 1) <= square_root(epsilon<T>);
    return quick.found ? quick : Attempt<T>{{t, goal.equation.a}, is_root};
  }

 private:
  template <class T, class Terms>
  struct WithPower {
    Terms& terms;
    T power;

    BATCHPROX_HD ActiveSums<T> sums_at(Threshold<T> t) {
      return terms.sums_at({t.pivot, t.offset, power});
    }
    BATCHPROX_HD bool any(Mask<T> condition) { return terms.any(condition); }
  };

  // (1 − sum^−β)/β, with a series where that would cancel.
  template <class T>
  BATCHPROX_HD static T fall(T sum, T beta) {
    const T log_sum = logarithm(larger(sum, smallest_normal<T>), sum - 1);
    const T z = beta * log_sum;
    return select(absolute(z) < 0.03F, log_sum * (1 - z * 0.5F),
                  quotient(1 - exponential(-z), beta));
  }
};

}  // namespace batchprox::detail
