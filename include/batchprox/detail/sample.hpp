// A long problem in one pass. A sample brackets the threshold; the terms that are straight across
// the bracket are summed, and the search runs on the few that bend inside it. The answer is exact
// whenever it falls in the bracket, which is checked: a misleading sample costs time, never
// accuracy.
#pragma once

#include "batchprox/detail/solve.hpp"

namespace batchprox::detail {

template <class T>
struct Bracket {
  Threshold<T> low{-largest_finite<T>,
                   -largest_finite<T> * (epsilon<T> / 8)};  // below the least float
  Threshold<T> high{infinity<T>, 0};

  [[nodiscard]] BATCHPROX_HD bool holds(Threshold<T> t) const {
    return low.distance_to(t) >= 0 && t.distance_to(high) >= 0;
  }
};

// Samples come in runs, so that every memory sector read is used whole.
inline constexpr int sample_run = 8;

// Where sample `i` lies, if the problem has at least `spacing` blocks for each sample. The runs are
// spread evenly, each shifted within its share so that periodic data are not met in one phase.
BATCHPROX_HD Index sample_position(int i, Index spacing) {
  const auto run = static_cast<std::uint32_t>(i / sample_run);
  const Index shift = Index{run * 0x9E3779B9U >> 16} * spacing >> 16;
  return (run * spacing + shift) * sample_run + i % sample_run;
}

// `sample` is a TermSet that holds `share` of the problem, and `goal` is its own ordinary goal. It
// also has `squared_shares(t, unit)`, the sum of the squares of `unit` times each term at t.
template <class Rule, class T, TermSet<T> Sample>
BATCHPROX_HD Bracket<T> estimate_bracket(const Rule& rule, Sample& sample, const Goal<T>& goal,
                                         T share) {
  constexpr T deviations = 5;
  constexpr T enough_terms = 24;
  enum class Stage { middle, high, low };

  const Equation<T> whole = goal.equation;
  // A sample that is all masked says nothing of the rest.
  if (goal.at_limit && goal.top.key > -infinity<T>) return {{goal.limit, 0}, {goal.limit, 0}};
  if (!goal.wanted || goal.has_lower || Rule::signature().step_in_terms) return {};
  if (is_closed_form(rule)) return {{whole.a, 0}, {whole.a, 0}};

  // The sample's root at `share` of the mass estimates the true root. Less mass gives the high end,
  // and more the low end; with the whole mass, the low end is certain.
  Bracket<T> bracket;
  Stage stage = Stage::middle;
  T spread = 0;
  for (T part = share;;) {
    Goal<T> partial = goal;
    partial.equation = {whole.a * part, whole.b * part};
    const auto [solution, found] = solve_ordinary(rule, sample, partial);
    if (!found) return bracket;
    if constexpr (requires { sample.hint; }) sample.hint = solution.t;
    // As many equal terms would carry the mass as evenly.
    const T terms = reciprocal(sample.squared_shares(solution.t, reciprocal(solution.mass)));
    if (stage == Stage::low && (terms >= enough_terms || part >= 1)) {
      // The margin covers this root's own rounding.
      bracket.low = solution.t.moved_by(-solution.t.excess(goal.top.key) * T{0x1p-10});
      return bracket;
    }
    if (stage == Stage::middle) spread = terms >= 1 ? deviations / square_root(terms) : deviations;
    if (stage == Stage::high) bracket.high = solution.t;

    const bool seek_high = stage == Stage::middle && spread < T{0.6};
    const T spread_part = share * (seek_high ? 1 - spread : 1 + spread);
    // Too few terms say little about the low end, so it moves to where enough should be.
    const T fuller_part = part * (terms >= 1 ? 4 * enough_terms / terms : 4 * enough_terms);
    part = smaller(T{1}, stage == Stage::low || terms < enough_terms / 2
                             ? larger(fuller_part, spread_part)
                             : spread_part);
    stage = seek_high ? Stage::high : Stage::low;
  }
}

}  // namespace batchprox::detail
