// From a problem's blocks to its solution, for any rule and any back end.
//
// Nearly every problem is ordinary: it is sound, and its size and weights are far from the ends of
// its type's range. `solve_ordinary` checks that on the way, at next to no cost. What it does not
// solve goes to `solve_carefully`, which is slower, rescales the problem, and names any fault.
#pragma once

#include "batchprox/operators/rule.hpp"
#include "batchprox/search/closed_form.hpp"
#include "batchprox/types.hpp"

namespace batchprox::detail {

// Those who share a problem: one thread, the lanes of a vector, or threads of a GPU. Each member
// passes its part to `max` and `sum`, and all get the same bits back. `any` is a TermSet's.
template <class Team, class T>
concept TeamOf = requires(Team& team, T number, ActiveSums<T> sums, Mask<T> condition) {
  { team.max(number) } -> std::same_as<T>;
  { team.sum(sums) } -> std::same_as<ActiveSums<T>>;
  { team.any(condition) } -> std::same_as<bool>;
};

// A team of one.
struct Alone {
  template <class T>
  BATCHPROX_HD static T max(T number) {
    return number;
  }
  template <class T>
  BATCHPROX_HD static T sum(T sums) {
    return sums;
  }
  BATCHPROX_HD static bool any(bool condition) { return condition; }
};

// A problem's blocks, wherever they lie: `for_each` visits this member's.
template <class Blocks, class T>
concept BlockSet = requires(Blocks& blocks, void (*visit)(const Block<T>&)) {
  { blocks.team() } -> TeamOf<T>;
  blocks.for_each(visit);
};

// Calls body with the rule's search. A rule that is chosen at run time has its own way.
template <class Rule, class Body>
BATCHPROX_HD auto with_search(const Rule& rule, Body&& body) {
  if constexpr (requires { typename Rule::Search; }) {
    return body(typename Rule::Search{});
  } else {
    return rule.with_search(body);
  }
}

template <class Rule>
BATCHPROX_HD bool is_closed_form(const Rule& rule) {
  return with_search(rule,
                     [](auto search) { return std::is_same_v<decltype(search), ClosedForm>; });
}

template <class T>
BATCHPROX_HD Mask<T> are_ordinary_weights(T lightest, T heaviest) {
  return lightest >= Range<T>::least_weight && heaviest <= Range<T>::greatest_weight;
}

// The largest key as a Goal wants it. Weights can make every key −∞ in a problem that has no mask.
template <class T>
BATCHPROX_HD T checked_top(T key, bool weighted) {
  return weighted ? select(key > -infinity<T>, key, infinity<T>) : key;
}

// What a member notes while it makes its terms.
template <class T>
class Survey {
 public:
  template <class Rule>
  BATCHPROX_HD void add_block(const Rule& rule, const Block<T>& block) {
    admitted_ = admitted_ && rule.admits_bounds(block);
    if (!block.weighted) return;
    // A weight that is NaN makes its key NaN.
    const T weight = rule.checked_weight(block);
    lightest_ = smaller(lightest_, weight);
    heaviest_ = larger(heaviest_, weight);
  }

  // Follows the last block, since the weights may limit the step.
  template <class Rule>
  BATCHPROX_HD void add_step(const Rule& rule, Parameters<T> parameters, bool weighted) {
    const Mask<T> admitted = rule.admits_step(parameters, weighted ? heaviest_ : T(1));
    admitted_ = admitted_ && are_ordinary_weights(lightest_, heaviest_) && admitted;
  }

  template <class AnyTerm>
  BATCHPROX_HD void add_term(const AnyTerm& term, bool weighted) {
    if (weighted) assign_if_above(peak_.slope, term.slope, term.key, peak_.key);
    peak_.key = larger(peak_.key, term.key);
    // The factor is too small to overflow, so only NaN and +∞ make this NaN or +∞.
    poison_ = multiply_add(term.key, key_share, poison_);
  }

  // The sum of this member's keys, if they have no weights.
  [[nodiscard]] BATCHPROX_HD T key_sum() const { return poison_ * (1 / key_share); }

  // This member's term with the largest key, and that key or else +∞ if the member saw a fault.
  [[nodiscard]] BATCHPROX_HD Term<T> peak() const { return peak_; }
  [[nodiscard]] BATCHPROX_HD T checked_key() const {
    return select(admitted_ && poison_ < infinity<T>, peak_.key, infinity<T>);
  }

  // The team's peak, with the largest of the checked keys.
  template <TeamOf<T> Team>
  [[nodiscard]] BATCHPROX_HD Term<T> top(Team& team, bool weighted) const {
    const T key = team.max(checked_key());
    return {checked_top(key, weighted),
            weighted ? team.max(select(peak_.key == key, peak_.slope, 0)) : T(1)};
  }
  template <class Rule, TeamOf<T> Team>
  [[nodiscard]] BATCHPROX_HD Term<T> top(const Rule& rule, Parameters<T> parameters, Team& team,
                                         bool weighted) const {
    Survey whole = *this;
    whole.add_step(rule, parameters, weighted);
    return whole.top(team, weighted);
  }

 private:
  static constexpr float key_share = 0x1p-60F;

  Term<T> peak_{-infinity<T>, 1};
  T poison_ = 0;
  T lightest_ = infinity<T>;
  T heaviest_ = 0;
  Mask<T> admitted_{true};
};

// The goal for a sound problem. It is at a limit if it has no terms, or an infinite equation: an
// infinite a sends t as far as it may go, and an infinite b holds it at 0.
template <class Rule, class T>
BATCHPROX_HD Goal<T> goal_for(const Rule& rule, Parameters<T> parameters, Equation<T> equation,
                              Term<T> top, Mask<T> wanted) {
  const bool inequality = rule.is_inequality(parameters.at_most);
  const Mask<T> unbounded = equation.a == infinity<T>;
  const Mask<T> is_held = equation.b == infinity<T>;
  const Mask<T> is_empty = top.key == -infinity<T>;
  const Mask<T> at_limit = unbounded || is_held || is_empty;
  return {equation,
          inequality,
          top,
          wanted && !at_limit,
          parameters.has_lower,
          wanted && at_limit,
          select(unbounded && Mask<T>(!inequality), rule.unbounded_threshold(parameters), 0)};
}

// The goal of a search, which is wanted only if the problem is ordinary. `top` is a Survey's.
template <class Rule, class T>
BATCHPROX_HD Goal<T> ordinary_goal(const Rule& rule, Parameters<T> parameters, Equation<T> equation,
                                   Term<T> top, Mask<T> wanted) {
  // Each test is made before any is used, which keeps branches out of a GPU's code.
  const T a = select(equation.a < infinity<T>, equation.a, 0);
  const T size = larger(absolute(top.key), a);
  const Mask<T> is_tiny = size * smaller(top.slope, 1) < Range<T>::least_size && size > 0;
  // A key far below 0 is a mask, and does no harm unless a block must be divided by it.
  const Mask<T> has_room =
      select(equation.b < 0, size, larger(top.key, a)) <= Range<T>::greatest_size;
  const Mask<T> may_be_empty(parameters.masked_as_zeros || rule.is_inequality(parameters.at_most));
  const Mask<T> has_terms = top.key > -infinity<T>;
  return goal_for(
      rule, parameters, equation, top,
      wanted && !is_tiny && has_room && top.key < infinity<T> && (has_terms || may_be_empty));
}
template <class Rule, class T>
BATCHPROX_HD Goal<T> ordinary_goal(const Rule& rule, Parameters<T> parameters, Term<T> top,
                                   Mask<T> wanted) {
  return ordinary_goal(rule, parameters, rule.equation(parameters.step), top, wanted);
}

template <class Rule, class T, TermSet<T> Terms>
BATCHPROX_HD Attempt<T> solve_ordinary(const Rule& rule, Terms& terms, const Goal<T>& goal) {
  using Family = typename Rule::Family;
  return settled<Family>(terms, goal, with_search(rule, [&](auto search) {
                           return search.template find<Family>(terms, goal);
                         }));
}

// The rest is for scalars.

template <class T>
struct Outcome {
  Solution<T> solution;
  Status status = Status::ok;

  [[nodiscard]] BATCHPROX_HD T or_nan(T result) const {
    return status == Status::ok ? result : not_a_number<T>;
  }
};

// What a close look at some blocks finds. Those of two parts join by the larger of each number.
// Blocks count unless they are masked or have weight 0, and their keys are taken at weight 1.
template <class T>
struct Examination {
  T top = -infinity<T>;  // the largest key that counts
  T reach = 0;           // the largest size of any other number that must not overflow
  T heaviest = 0;
  T lightness = -infinity<T>;  // minus the least weight
  T flaw = 0;                  // the gravest Flaw

  enum Flaw { faulty_bounds = 1, faulty_data, faulty_weight };

  template <class Rule>
  BATCHPROX_HD void add(const Rule& rule, const Block<T>& block) {
    Block<T> plain = block;
    plain.weight = 1;
    plain.weighted = plain.may_be_folded = false;
    const auto term = rule.term(plain, T{1});
    const T weight = rule.checked_weight(block);
    if (!rule.admits_bounds(block)) flaw = larger(flaw, faulty_bounds);
    if (!(term.key < infinity<T>)) flaw = larger(flaw, faulty_data);
    if (!is_positive_finite(weight)) flaw = faulty_weight;
    if (!is_finite(term.key)) return;
    // A folded norm is at least the largest number.
    const T key =
        block.may_be_folded && block.value < 0 ? with_sign(largest_finite<T>, term.key) : term.key;
    // A weight can lift any key to the top, and below full terms the threshold can fall to any key.
    if (block.weighted) reach = larger(reach, absolute(key));
    if constexpr (requires { term.cap; })
      reach = larger(larger(reach, absolute(key)), larger(term.floor, -term.cap));
    if (block.weight == 0) return;
    top = larger(top, key);
    heaviest = larger(heaviest, weight);
    lightness = larger(lightness, -weight);
  }

  BATCHPROX_HD void join(const Examination& other) {
    *this = {larger(top, other.top), larger(reach, other.reach), larger(heaviest, other.heaviest),
             larger(lightness, other.lightness), larger(flaw, other.flaw)};
  }
  template <TeamOf<T> Team>
  [[nodiscard]] BATCHPROX_HD Examination joined(Team& team) const {
    return {team.max(top), team.max(reach), team.max(heaviest), team.max(lightness),
            team.max(flaw)};
  }

  template <class Rule>
  [[nodiscard]] BATCHPROX_HD Status fault(const Rule& rule, Parameters<T> parameters) const {
    if (flaw == T{faulty_weight}) return Status::bad_weight;
    if (!rule.admits_step(parameters, heaviest)) return Status::bad_step;
    if (flaw > 0) return flaw == T{faulty_data} ? Status::not_finite : Status::bad_bounds;
    if (top == -infinity<T>) {
      // With no block that counts, a sum cannot reach a radius.
      const bool needs_terms = visit(rule, [](auto one) { return one.signature().masks; }) &&
                               !rule.is_inequality(parameters.at_most) &&
                               !parameters.masked_as_zeros;
      return needs_terms && parameters.step != 0 ? Status::infeasible : Status::ok;
    }
    if (is_closed_form(rule) || are_ordinary_weights(-lightness, heaviest)) return Status::ok;
    if (gains(rule).spread > Range<T>::gain_exponent) return Status::bad_weight;
    // Such weights could make up for a b that is out of range, but its digits are lost.
    const auto [a, b] = rule.equation(parameters.step);
    const bool has_lost_b = a == 0 && parameters.step > 0 && !is_positive_finite(absolute(b));
    return has_lost_b ? Status::overflow : Status::ok;
  }

  // Centres the gains on 1, and makes the values as large as the sums allow.
  template <class Rule>
  [[nodiscard]] BATCHPROX_HD Scale<T> scale(const Rule& rule, Parameters<T> parameters) const {
    const bool scales = Rule::Family::is_piecewise_linear && !is_closed_form(rule);
    if (!scales || top == -infinity<T> || fault(rule, parameters) != Status::ok) return {};
    const auto [gain, spread] = gains(rule);
    const T a = rule.equation(parameters.step).a;
    int size = exponent_of(top);
    if (is_positive_finite(a) && !rule.is_inequality(parameters.at_most))
      size = larger(size, exponent_of(a) - gain + spread);
    constexpr int limit = greatest_exponent<T>;
    const int values =
        smaller(Range<T>::scaled_exponent - size, limit - 16 - exponent_of(reach)) - spread;
    return {power_of_two<T>(clamped(values, -limit, limit)), power_of_two<T>(gain)};
  }

 private:
  struct Exponents {
    int gain;    // of the scale
    int spread;  // the most by which a scaled gain then differs from 1
  };

  template <class Rule>
  [[nodiscard]] BATCHPROX_HD Exponents gains(const Rule& rule) const {
    const int first = rule.gain_halves() * exponent_of(lightness) / 2;
    const int last = rule.gain_halves() * exponent_of(heaviest) / 2;
    const int gain = clamped(-(first + last) / 2, -greatest_exponent<T>, greatest_exponent<T>);
    return {gain, larger(larger(first, last) + gain, -smaller(first, last) - gain)};
  }
};

template <class T, class Rule, BlockSet<T> Blocks>
BATCHPROX_HD Examination<T> examine(const Rule& rule, Blocks& blocks) {
  Examination<T> own;
  blocks.for_each([&](const Block<T>& block) { own.add(rule, block); });
  return own.joined(blocks.team());
}

// Terms that are made anew from their blocks in every pass.
template <class Rule, class T, class Blocks>
struct StreamedTerms {
  const Rule& rule;
  Blocks& blocks;
  Scale<T> scale;

  BATCHPROX_HD ActiveSums<T> sums_at(Threshold<T> t) {
    LongSums<T> total;
    blocks.for_each([&](const Block<T>& block) {
      ActiveSums<T> one;
      Rule::Family::add(one, t, rule.term(block, scale));
      total.add(one);
    });
    return blocks.team().sum(total.total());
  }
  BATCHPROX_HD bool any(bool condition) { return blocks.team().any(condition); }

  template <class Function>
  BATCHPROX_HD T largest(Function function) {
    T most = -infinity<T>;
    blocks.for_each(
        [&](const Block<T>& block) { most = larger(most, function(rule.term(block, scale))); });
    return blocks.team().max(most);
  }

  BATCHPROX_HD Term<T> top() {
    Survey<T> survey;
    blocks.for_each([&](const Block<T>& block) { survey.add_term(rule.term(block, scale), true); });
    const Term<T> peak = survey.peak();
    const T key = blocks.team().max(peak.key);
    return {key, blocks.team().max(peak.key == key ? peak.slope : T{0})};
  }
};

// Solves a problem that has been examined. `find(terms, goal)` returns an Attempt from the
// StreamedTerms; it sets the goal's `top` itself, if it needs it. `failure` is for one not found.
template <class Rule, class T, BlockSet<T> Blocks, class Find>
BATCHPROX_HD Outcome<T> solve_examined(const Rule& rule, Parameters<T> parameters, Blocks& blocks,
                                       const Examination<T>& examination, bool wanted,
                                       Status failure, Find&& find) {
  const Status fault = examination.fault(rule, parameters);
  const Equation<T> given = rule.equation(parameters.step);
  if (is_closed_form(rule)) {
    // Its blocks do not interact, so it cannot fail. It has a scale only so that a derivative can
    // tell that some norm is folded.
    const T unit = larger(examination.top, examination.reach) < largest_finite<T> ? 1 : 0.5F;
    CompensatedSum<T> own;
    blocks.for_each([&](const Block<T>& block) { own.add(rule.own_mass(block, given.a)); });
    const T mass = blocks.team().sum(ActiveSums<T>{own.total}).moment;
    return {{{given.a * unit, 0}, mass * unit, 0, unit, inverse_scale(unit)}, fault};
  }

  const Scale<T> scale = examination.scale(rule, parameters);
  const int gain = exponent_of(scale.gain);
  const Equation<T> equation{times_power_of_two(given.a, exponent_of(scale.values) - gain),
                             times_power_of_two(given.b, -2 * gain)};
  const Goal<T> goal = goal_for(rule, parameters, equation, Term<T>{examination.top, 1},
                                wanted && fault == Status::ok);
  StreamedTerms<Rule, T, Blocks> terms{rule, blocks, scale};
  Attempt<T> attempt{{}, false};
  if (terms.any(goal.wanted)) attempt = find(terms, goal);
  attempt.found = attempt.found && goal.wanted;
  attempt = settled<typename Rule::Family>(terms, goal, attempt);
  attempt.solution.scale = scale;
  attempt.solution.unscale = inverse_scale(scale.values);
  return {attempt.solution, (goal.wanted || goal.at_limit) && !attempt.found ? failure : fault};
}

template <class Rule, class T, BlockSet<T> Blocks>
BATCHPROX_HD Outcome<T> solve_carefully(const Rule& rule, Parameters<T> parameters, Blocks& blocks,
                                        bool wanted = true) {
  const Status failure = with_search(rule, [](auto search) { return decltype(search)::failure; });
  return solve_examined(rule, parameters, blocks, examine<T>(rule, blocks), wanted, failure,
                        [&](auto& terms, Goal<T> goal) {
                          goal.top = terms.top();
                          return with_search(rule, [&](auto search) {
                            return search.template find_surely<typename Rule::Family>(terms, goal);
                          });
                        });
}

}  // namespace batchprox::detail
