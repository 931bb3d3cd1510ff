// The equation behind every operator: find t with
//
//     Σ cᵢ (rᵢ − t)₊ = a + b·t.
//
// Block i has the key rᵢ and the slope cᵢ > 0. Either side at the root is the mass.
#pragma once

#include "batchprox/detail/math.hpp"

namespace batchprox {

/// The right side of the equation.
template <class T>
struct Equation {
  T a;
  T b;
};

/// One block's term on the left side.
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

  [[nodiscard]] BATCHPROX_HD bool reached_by(T key) const { return key - pivot >= offset; }
  /// (key − t)₊
  [[nodiscard]] BATCHPROX_HD T excess(T key) const {
    return detail::larger((key - pivot) - offset, T{0});
  }
  [[nodiscard]] BATCHPROX_HD Threshold moved_by(T step) const {
    const T low = offset + step;
    const T high = pivot + low;
    return {high, low - (high - pivot)};
  }
};

/// Σ cᵢ (rᵢ − pivot) and Σ cᵢ over the terms that reach a threshold.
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
    }
#endif
    const bool active = gap >= t.offset;
    moment += active ? term.slope * gap : T{0};
    slope += active ? term.slope : T{0};
  }

  BATCHPROX_HD friend ActiveSums operator+(ActiveSums one, ActiveSums other) {
    return {one.moment + other.moment, one.slope + other.slope};
  }
};

/// The root if `term` were the only one: a lower bound on the true root.
template <class T>
BATCHPROX_HD Threshold<T> one_term_bound(Equation<T> equation, Term<T> term) {
  const T drop = detail::quotient(equation.a + equation.b * term.key, term.slope + equation.b);
  // Where the drop is most of the key, their difference would cancel.
  const T direct = detail::quotient(term.slope * term.key - equation.a, term.slope + equation.b);
  const Threshold<T> near = Threshold<T>{term.key, 0}.moved_by(-drop);
  const bool far = 2 * drop > std::abs(term.key);
  return {far ? direct : near.pivot, far ? T{0} : near.offset};
}

/// One Newton step on the equation, from the sums at `t`. Returns whether `t` is now the root.
/// The left side is convex and piecewise linear, so the steps rise to the root and end there.
template <class T>
BATCHPROX_HD bool newton_step(Equation<T> equation, ActiveSums<T> sums, Threshold<T>& t) {
  constexpr T tolerance = 4 * detail::epsilon<T>;
  const T mass = equation.a + equation.b * t.pivot;
  const T slope = sums.slope + equation.b;
  const T residual = (sums.moment - mass) - t.offset * slope;
  const bool done = std::abs(residual) <= tolerance * mass;
  // A step falls just short, since one that passed a steep term would be thrown far back. For the
  // same reason the last correction is never downward: it could take in a steep term unseen.
  const T step = detail::quotient(residual, slope) * (1 - tolerance / 2);
  t = t.moved_by(done ? detail::larger(step, T{0}) : step);
  return done;
}

/// Newton needs about ten passes; geometric keys and slopes can make it need many more.
inline constexpr int newton_pass_limit = 24;

namespace detail {

// Floats as integers in the same order. The map is its own inverse.
template <class Integer>
BATCHPROX_HD Integer ordered(Integer bits) {
  constexpr Integer magnitude = ~std::make_unsigned_t<Integer>{0} >> 1;
  return bits < 0 ? bits ^ magnitude : bits;
}

}  // namespace detail

/// The root in one pass per bit of T, whatever the terms: bisects the floats in [low, high].
/// `sums_at(Threshold<T>)` returns the problem's `ActiveSums<T>`.
template <class T, class SumsAt>
BATCHPROX_HD Threshold<T> bisect_threshold(Equation<T> equation, T low, T high, SumsAt&& sums_at) {
  using Bits = detail::Bits<T>;
  Bits below = detail::ordered(detail::bit_cast<Bits>(low));
  Bits above = detail::ordered(detail::bit_cast<Bits>(high));
  Threshold<T> root{high, 0};
  // A fixed count keeps the teams of a warp together. The last pass is at the upper end, where
  // the terms that reach it are exactly the active ones.
  for (int pass = 8 * sizeof(T); pass >= 0; --pass) {
    const Bits middle = pass == 0 ? above : (below >> 1) + (above >> 1) + (below & above & 1);
    const T probe = detail::bit_cast<T>(detail::ordered(middle));
    const ActiveSums<T> sums = sums_at(Threshold<T>{probe, 0});
    const T residual = sums.moment - (equation.a + equation.b * probe);
    below = residual <= 0 ? below : middle;
    above = residual <= 0 ? middle : above;
    root = Threshold<T>{probe, 0}.moved_by(detail::quotient(residual, sums.slope + equation.b));
  }
  return root;
}

/// The root, from a lower bound `start` and the largest key `top`.
/// `sums_at(Threshold<T>)` returns the problem's `ActiveSums<T>`.
template <class T, class SumsAt>
BATCHPROX_HD Threshold<T> solve_threshold(Equation<T> equation, Threshold<T> start, T top,
                                          SumsAt&& sums_at) {
  Threshold<T> t = start;
  for (int pass = 0; pass < newton_pass_limit; ++pass) {
    const ActiveSums<T> sums = sums_at(t);
    if (!(sums.slope > 0)) break;  // Rounding carried t past every key.
    if (newton_step(equation, sums, t)) return t;
  }
  return bisect_threshold(equation, -detail::largest_finite<T>, top, sums_at);
}

}  // namespace batchprox
