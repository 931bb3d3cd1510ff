// From a problem's blocks to its terms, and from its threshold to its results: the arithmetic that
// every kernel shares. A block's magnitude is its value at dim 1, and else its stored norm.
#pragma once

#include "batchprox/detail/range.hpp"
#include "batchprox/rules.hpp"
#include "batchprox/types.hpp"

namespace batchprox::detail {

using rules::Effect;
using rules::Form;
using rules::Weighting;

// The key of a block at weight 1. It is NaN or +∞ if the block is not finite; −∞ is a mask.
template <class T>
BATCHPROX_HD T plain_key(Form form, T magnitude) {
  if (form.signed_scalars) return magnitude;
  return form.negated ? magnitude * 0 - std::abs(magnitude) : std::abs(magnitude);
}

// The same in a rescaled problem, which is known to be finite.
template <class T>
BATCHPROX_HD T scaled_key(Form form, T magnitude, bool is_norm, T scale) {
  const T scaled = is_norm ? unfold_norm(magnitude, scale) : magnitude * scale;
  if (form.signed_scalars) return scaled;
  return form.negated ? -std::abs(scaled) : std::abs(scaled);
}

// κ and c: the term of a block whose plain key is 1.
template <class T>
BATCHPROX_HD Term<T> unit_term(Form form, T weight) {
  const T inverse = reciprocal(weight);
  if (form.weighting == Weighting::root) return {square_root(weight), inverse};
  const bool linear = form.weighting == Weighting::linear;
  return {linear ? weight : inverse, linear ? inverse * inverse : weight * weight};
}

template <class T>
BATCHPROX_HD Term<T> weighted_term(T plain, Term<T> unit) {
  return {rounded_product(plain, unit.key), unit.slope};
}

// What a first look at a problem finds: the largest plain key and weight, or +∞ for a faulty one.
template <class T>
struct Survey {
  T top = -infinity<T>;
  T heaviest = 0;
};

// Gathers a Survey at two instructions a key and two a weight.
template <class T>
class Surveyor {
 public:
  BATCHPROX_HD void add_key(T key) {
    top_ = larger(top_, key);
    poison_ += key * T{0x1p-60};  // Too small to overflow, so only NaN and +∞ make it NaN or +∞.
  }

  // As an unsigned integer less one, every faulty weight lies above every good one.
  BATCHPROX_HD void add_weight(T weight) {
    heaviest_ = larger(heaviest_, bit_cast<Unsigned>(weight) - 1);
  }

  [[nodiscard]] BATCHPROX_HD Survey<T> result() const {
    const bool good_weights = heaviest_ < bit_cast<Unsigned>(largest_finite<T>);
    return {poison_ < infinity<T> ? top_ : infinity<T>,
            good_weights ? bit_cast<T>(heaviest_ + 1) : infinity<T>};
  }

 private:
  using Unsigned = std::make_unsigned_t<Bits<T>>;
  T top_ = -infinity<T>;
  T poison_ = 0;
  Unsigned heaviest_ = 0;
};

// The weakly convex prox exists only while every cᵢ + b is positive.
template <class T>
BATCHPROX_HD bool is_within_step_limit(Form form, Equation<T> equation, T heaviest) {
  return !form.negated || -equation.b * heaviest < 1;
}

// A problem's state, in units where every key is `scale` times its true size.
template <class T>
struct Solution {
  Equation<T> equation;
  Threshold<T> t;
  T active_slope;
  T scale;
  T unscale;  // NaN for a faulty problem, and through it so is every result.
  Status status;

  BATCHPROX_HD void fail(Status fault) {
    status = fault;
    t.pivot = t.offset = unscale = not_a_number<T>;
  }

  // Finds the root from a lower bound and the largest key. `sums_at` covers all the terms.
  template <class SumsAt>
  BATCHPROX_HD void find(Threshold<T> start, T top, SumsAt&& sums_at) {
    t = solve_threshold(equation, start, top, [&](Threshold<T> probe) {
      const ActiveSums<T> sums = sums_at(probe);
      active_slope = sums.slope;
      return sums;
    });
    if (!is_finite(t.offset + active_slope)) fail(Status::overflow);
  }

  [[nodiscard]] BATCHPROX_HD T mass() const { return equation.a + equation.b * t.pivot; }

  // With next to no mass, as for a problem of zeros, the active blocks are those that tie at t.
  [[nodiscard]] BATCHPROX_HD bool is_tie() const {
    return mass() <= larger(active_slope, T{1}) * (16 * smallest_normal<T>);
  }

  [[nodiscard]] BATCHPROX_HD bool is_active(T key) const {
    return (key - t.pivot > t.offset) | (is_tie() & t.reached_by(key));
  }

  [[nodiscard]] BATCHPROX_HD T dual(Term<T> term) const {
    const T share = is_tie() ? T{1} : t.excess(term.key);
    const T p = quotient(term.slope * share, is_tie() ? active_slope : mass());
    return status != Status::ok ? not_a_number<T> : is_active(term.key) ? p : T{0};
  }
};

// Judges a problem and chooses its units. The threshold is still to be found if the status is ok.
template <class Rule, class T>
BATCHPROX_HD Solution<T> open_problem(Rule rule, T step, Survey<T> survey) {
  Solution<T> solution{rule.equation(step), {0, 0}, 0, 1, 1, Status::ok};
  const bool good_step = is_positive_finite(step) &
                         is_within_step_limit(rule.form(), solution.equation, survey.heaviest);
  const T size = larger(std::abs(survey.top), solution.equation.a);
  if (good_step & (survey.heaviest < infinity<T>)&is_workable_size(size)) return solution;

  if (!(survey.heaviest < infinity<T>)) {
    solution.fail(Status::bad_weight);
  } else if (!good_step) {
    solution.fail(Status::bad_step);
  } else if (!is_finite(size)) {
    solution.fail(survey.top > 0 ? Status::not_finite : Status::infeasible);
  } else if (size > 0) {
    solution.scale = size < 1 ? Range<T>::problem_up : Range<T>::problem_down;
    solution.unscale = size < 1 ? 1 / Range<T>::problem_up : 1 / Range<T>::problem_down;
    solution.equation.a *= solution.scale;
  }
  return solution;
}

template <class T>
BATCHPROX_HD T acting_threshold(Form form, Threshold<T> t) {
  return form.floored && t.pivot < 0 ? T{0} : t.pivot;
}

// Whether a block comes back bit for bit.
template <class T>
BATCHPROX_HD bool is_untouched(Form form, Threshold<T> t, T key) {
  if (form.effect == Effect::cap) return key - t.pivot < t.offset;
  return form.floored & (t.pivot <= 0);
}

// The size of a touched block's new key.
template <class T>
BATCHPROX_HD T new_level(Form form, Threshold<T> t, T key) {
  return form.effect == Effect::cap ? std::abs(acting_threshold(form, t)) : t.excess(key);
}

// The result for a block of dim 1. `length` is 1/κ.
template <class T>
BATCHPROX_HD T resized_scalar(Form form, Threshold<T> t, T unscale, T x, T key, T length) {
  const T size = new_level(form, t, key) * length * unscale;
  return is_untouched(form, t, key) ? x : form.signed_scalars ? size : std::copysign(size, x);
}

// The same for an unweighted problem that is not faulty, where a cap is one minimum.
template <class T>
BATCHPROX_HD T resized_plain_scalar(Form form, Threshold<T> t, T unscale, T x, T key) {
  if (form.effect != Effect::cap) return resized_scalar(form, t, unscale, x, key, T{1});
  const T level = new_level(form, t, key) * unscale;
  return std::copysign(form.negated ? larger(std::abs(x), level) : smaller(std::abs(x), level), x);
}

// What to multiply a block by, through Multiplier.
template <class T>
BATCHPROX_HD T block_factor(Form form, Threshold<T> t, T key) {
  const T level = new_level(form, t, key);
  const T whole = larger(std::abs(key), smallest_normal<T>);
  // The product with 0 passes on the NaN of a faulty problem, which excess() would drop.
  const T ratio = form.effect == Effect::cap ? quotient(level, whole)
                                             : folded_ratio(level + t.pivot * 0, whole);
  return is_untouched(form, t, key) ? T{1} : ratio;
}

// The largest of the members' keys, with the slopes of those that tie for it.
template <class Team, class T>
BATCHPROX_HD Term<T> top_term(Team& team, Term<T> best) {
  const T top = team.max(best.key);
  return {top, team.sum(best.key == top ? best.slope : T{0})};
}

// Finds the threshold of an opened problem whose terms are spread over a team. `top` has the
// largest key of all, `best` the largest of this member's, and `sums_at` covers this member's
// terms.
template <class Team, class T, class SumsAt>
BATCHPROX_HD void find_threshold(Team& team, Solution<T>& solution, Term<T> top, Term<T> best,
                                 SumsAt&& sums_at) {
  Threshold<T> start = one_term_bound(solution.equation, top);

  // The members' best terms alone give a close lower bound, for a fraction of a pass.
  // A step drops about half of them, so a wider team takes more steps.
  for (int left = team.size(); left > 2; left /= 2) {
    ActiveSums<T> sums;
    sums.add(start, best);
    if (newton_step(solution.equation, team.sum(sums), start)) break;
  }

  solution.find(start, top.key, [&](Threshold<T> t) { return team.sum(sums_at(t)); });
}

template <class Team, class T, class SumsAt>
BATCHPROX_HD void find_threshold(Team& team, Solution<T>& solution, Term<T> best,
                                 SumsAt&& sums_at) {
  find_threshold(team, solution, top_term(team, best), best, sums_at);
}

}  // namespace batchprox::detail
