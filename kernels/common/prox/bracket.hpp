// Large problems in one pass. A sample brackets the threshold; terms above the bracket are summed,
// terms below it dropped, and Newton runs on the few inside. The answer is exact whenever it falls
// in the bracket, which is checked; a misleading sample costs time, never accuracy.
#pragma once

#include "batchprox/threshold.hpp"
#include "batchprox/types.hpp"

namespace batchprox::detail {

template <class T>
struct Bracket {
  Threshold<T> low{-largest_finite<T>, 0};
  Threshold<T> high{infinity<T>, 0};

  [[nodiscard]] BATCHPROX_HD bool is_open() const {
    return low.pivot == -largest_finite<T> && high.pivot == infinity<T>;
  }

  [[nodiscard]] BATCHPROX_HD bool holds(Threshold<T> t) const {
    return (t.pivot - low.pivot) + (t.offset - low.offset) >= 0 &&
           (high.pivot - t.pivot) + (high.offset - t.offset) >= 0;
  }

  // The sums at `t` of the terms above the bracket, from their sums at its high end.
  [[nodiscard]] BATCHPROX_HD ActiveSums<T> moved_to(Threshold<T> t, ActiveSums<T> above) const {
    if (!(above.slope > 0)) return {};
    return {above.moment + above.slope * (high.pivot - t.pivot), above.slope};
  }
};

// A lower bound with room for its own rounding. `top` is the largest key behind it.
template <class T>
BATCHPROX_HD Threshold<T> with_margin(Threshold<T> bound, T top) {
  return bound.moved_by(-bound.excess(top) * T{0x1p-10});
}

// Samples come in runs, so that every memory sector read is used whole.
inline constexpr int sample_run = 8;

// Where sample `i` of `samples` lies among at least that many blocks. The runs are spread evenly,
// each shifted within its share so that periodic data are not met in one phase.
BATCHPROX_HD Index sample_position(int i, int samples, Index blocks) {
  const auto run = static_cast<std::uint32_t>(i / sample_run);
  const Index spacing = blocks / samples;
  const Index shift = Index{run * 0x9E3779B9U >> 16} * spacing >> 16;
  return (run * spacing + shift) * sample_run + i % sample_run;
}

// `share` is the sample's part of the problem, and `top` its term with the largest key.
// `sums_at(t)` gives the sample's ActiveSums, and `squares_at(t, u)` its Σ (u cᵢ (rᵢ − t)₊)².
template <class T, class SumsAt, class SquaresAt>
BATCHPROX_HD Bracket<T> estimate_bracket(Equation<T> equation, T share, Term<T> top,
                                         SumsAt&& sums_at, SquaresAt&& squares_at) {
  constexpr T deviations = 6;
  constexpr T enough_terms = 24;
  enum class Stage { middle, high, low };

  // The sample's root at `share` of the mass estimates the true root. Less mass gives the high end,
  // more the low end; with the whole mass, the low end is certain.
  Bracket<T> bracket;
  Threshold<T> t = one_term_bound(Equation<T>{equation.a * share, equation.b * share}, top);
  Stage stage = Stage::middle;
  T spread = 0;
  for (T part = share;;) {
    const Equation<T> partial{equation.a * part, equation.b * part};
    t = solve_threshold(partial, t, top.key, sums_at);
    // As many equal terms would carry the mass as evenly.
    const T terms = reciprocal(squares_at(t, reciprocal(partial.a + partial.b * t.pivot)));
    if (stage == Stage::low && (terms >= enough_terms || part >= 1)) break;
    if (stage == Stage::middle) spread = terms >= 1 ? deviations / square_root(terms) : deviations;
    if (stage == Stage::high) bracket.high = t;

    const bool seek_high = stage == Stage::middle && spread < T{0.6};
    part = smaller(T{1},
                   stage == Stage::low ? 4 * part : share * (seek_high ? 1 - spread : 1 + spread));
    stage = seek_high ? Stage::high : Stage::low;
  }
  bracket.low = with_margin(t, top.key);
  return bracket;
}

}  // namespace batchprox::detail
