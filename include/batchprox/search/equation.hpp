// What every search solves. Each block of a problem gives a term, which is 0 for t above the
// block's key and grows as t falls below it. The threshold is the root of
//
//     Σ termᵢ(t) = a + b·t,
//
// and either side at the root is the mass.
#pragma once

#include <concepts>

#include "batchprox/detail/range.hpp"

namespace batchprox {

/// The right side of the equation.
template <class T>
struct Equation {
  T a;
  T b;
};

/// The term slope·(key − t)₊.
template <class T>
struct Term {
  T key;
  T slope;
};

/// t = pivot + offset, with the pivot the float nearest to t. One float cannot give rᵢ − t when
/// the two are close, as they are at a small step; the pair gives both t and rᵢ − t to rounding.
template <class T>
struct Threshold {
  T pivot;
  T offset;
  T power = 0;  ///< For terms whose shape differs from one problem to the next, as in entmax.

  [[nodiscard]] BATCHPROX_HD detail::Mask<T> reached_by(T key) const {
    return key - pivot >= offset;
  }
  /// key − t
  [[nodiscard]] BATCHPROX_HD T gap(T key) const { return (key - pivot) - offset; }
  /// (key − t)₊
  [[nodiscard]] BATCHPROX_HD T excess(T key) const { return detail::larger(gap(key), 0); }
  /// other − t
  [[nodiscard]] BATCHPROX_HD T distance_to(Threshold other) const {
    return (other.pivot - pivot) + (other.offset - offset);
  }
  [[nodiscard]] BATCHPROX_HD Threshold moved_by(T step) const {
    const T low = offset + step;
    const T high = pivot + low;
    return {high, low - (high - pivot)};
  }
};

/// What one pass over the terms adds up: Σ cᵢ (rᵢ − pivot) and Σ cᵢ, over those that reach a
/// threshold. Terms of another shape keep their own sum and its slope here.
template <class T>
struct ActiveSums {
  T moment = 0;
  T slope = 0;

  BATCHPROX_HD void add(Threshold<T> t, Term<T> term) {
    const T gap = term.key - t.pivot;
#ifdef __CUDA_ARCH__
    // The innermost loop of every kernel: predicates, where the compiler would emit selects.
    if constexpr (std::is_same_v<T, float>) {
      asm("{.reg .pred p; setp.ge.f32 p, %2, %3; @p fma.rn.f32 %0, %4, %2, %0;"
          " @p add.rn.f32 %1, %1, %4;}"
          : "+f"(moment), "+f"(slope)
          : "f"(gap), "f"(t.offset), "f"(term.slope));
      return;
    } else if constexpr (std::is_same_v<T, double>) {
      asm("{.reg .pred p; setp.ge.f64 p, %2, %3; @p fma.rn.f64 %0, %4, %2, %0;"
          " @p add.rn.f64 %1, %1, %4;}"
          : "+d"(moment), "+d"(slope)
          : "d"(gap), "d"(t.offset), "d"(term.slope));
      return;
    }
#endif
    const detail::Mask<T> active = gap >= t.offset;
    moment = moment + detail::select(active, term.slope * gap, 0);
    slope = slope + detail::select(active, term.slope, 0);
  }

  BATCHPROX_HD friend ActiveSums operator+(ActiveSums one, ActiveSums other) {
    return {one.moment + other.moment, one.slope + other.slope};
  }
};

namespace detail {

template <class T>
BATCHPROX_HD Threshold<T> either(Mask<T> condition, Threshold<T> if_true, Threshold<T> if_false) {
  return {select(condition, if_true.pivot, if_false.pivot),
          select(condition, if_true.offset, if_false.offset)};
}

// ActiveSums over many terms, with an error that does not grow with their number.
template <class T>
class LongSums {
 public:
  BATCHPROX_HD void add(ActiveSums<T> part) {
    moment_.add(part.moment);
    slope_.add(part.slope);
  }
  [[nodiscard]] BATCHPROX_HD ActiveSums<T> total() const { return {moment_.total, slope_.total}; }

 private:
  CompensatedSum<T> moment_;
  CompensatedSum<T> slope_;
};

// All that a search needs of a back end: a problem's terms, wherever they are held. SIMD lanes, or
// the teams of a warp, may solve several problems in lock step; `any` then asks all of them.
// Terms with a cap also need `largest(f)`, the maximum of f(term) over the problem.
template <class Terms, class T>
concept TermSet = requires(Terms& terms, Threshold<T> t, Mask<T> condition) {
  { terms.sums_at(t) } -> std::same_as<ActiveSums<T>>;
  { terms.any(condition) } -> std::same_as<bool>;
};

// What a search is asked.
template <class T>
struct Goal {
  Equation<T> equation;
  bool inequality;         // The sum may fall short of the right side, and t is then 0.
  Term<T> top;             // The term with the largest key.
  Mask<T> wanted;          // False for a problem that only keeps step with its neighbours.
  bool has_lower = false;  // The terms start from lower bounds, and not from 0.
  // A problem at a limit, such as an infinite radius, is not wanted either: its t is known.
  Mask<T> at_limit{false};
  T limit = 0;
};

// A TermSet may have a `hint` at the root. A search starts there, if that is above its own start.
template <class T>
BATCHPROX_HD Threshold<T> hinted(Threshold<T> start, Threshold<T> hint, const Goal<T>& goal) {
  return either(hint.pivot > start.pivot && hint.reached_by(goal.top.key), hint, start);
}

// What it answers, in units where the values and the gains are `scale` times their true size.
template <class T>
struct Solution {
  Threshold<T> t{0, 0};
  T mass = 0;
  T active_slope = 0;
  Scale<T> scale = {};
  T unscale = 1;  // of the values

  // The threshold and the mass in true units, for scalars.
  [[nodiscard]] BATCHPROX_HD T threshold() const {
    return times_power_of_two(t.pivot, exponent_of(unscale) - exponent_of(scale.gain));
  }
  [[nodiscard]] BATCHPROX_HD T true_mass() const {
    return times_power_of_two(mass, exponent_of(unscale) + exponent_of(scale.gain));
  }
  // The threshold for true values and scaled gains, which are the units of the derivatives.
  [[nodiscard]] BATCHPROX_HD T level() const { return t.pivot * unscale; }

  // A solution whose scale is 1, in a form where the compiler knows that.
  [[nodiscard]] BATCHPROX_HD Solution unscaled() const { return {t, mass, active_slope}; }

  // With next to no mass, as for a problem of zeros, the active blocks are those that tie at t.
  [[nodiscard]] BATCHPROX_HD Mask<T> is_tie() const {
    return mass <= larger(active_slope, 1) * (16 * smallest_normal<T>);
  }

  [[nodiscard]] BATCHPROX_HD Mask<T> is_active(T key) const {
#ifdef __CUDA_ARCH__
    // To reach the offset is to pass the number just below it, which a loop finds only once.
    return key - t.pivot > (is_tie() ? just_below(t.offset) : t.offset);
#else
    return key - t.pivot > t.offset || (is_tie() && t.reached_by(key));
#endif
  }

  // A term's share of the mass: the paper's p.
  [[nodiscard]] BATCHPROX_HD T dual(T key, T slope) const {
    const T share = slope * select(is_tie(), T(1), t.excess(key));
    // A GPU cannot divide by a number close to the largest.
    const T whole = select(is_tie(), active_slope, mass);
    return select(is_active(key), quotient(share * 0.25F, whole * 0.25F), 0);
  }
};

// A search has two entries. `find` takes few passes, and may give up. `find_surely`, for scalars,
// has a bounded worst case, and fails only for the reason that the search's `failure` names.
template <class T>
struct Attempt {
  Solution<T> solution;
  Mask<T> found;
};

// A solution that was `reached` counts as found unless a sum has overflowed on the way.
template <class T>
BATCHPROX_HD Attempt<T> checked(const Solution<T>& solution, Mask<T> reached = Mask<T>(true)) {
  const Mask<T> in_range = is_finite(solution.t.offset + solution.active_slope);
  const Mask<T> has_room = is_finite(solution.mass);
  return {solution, reached && in_range && has_room};
}

}  // namespace detail
}  // namespace batchprox
