// From a problem's blocks to its solution, for any rule and any back end.
//
// Nearly every problem is ordinary: sound, of a size that its type can square and sum, and with a
// step that is neither 0 nor ∞. `solve_ordinary` checks that on the way, at next to no cost. What
// it does not solve goes to `solve_carefully`, which is slower, and names any fault.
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

// What a member notes while it makes its terms.
template <class T>
class Survey {
 public:
  template <class Rule>
  BATCHPROX_HD void add_block(const Rule& rule, const Block<T>& block) {
    admitted_ = admitted_ && rule.admits_bounds(block);
    if (!block.weighted) return;
    lightest_ = smaller(lightest_, block.weight);
    heaviest_ = larger(heaviest_, block.weight);
    // Few rules ask for the heaviest, so this is the cheaper way to find an infinite weight.
    poison_ = multiply_add(block.weight, key_share, poison_);
  }

  // Follows the last block, since the weights may limit the step.
  template <class Rule>
  BATCHPROX_HD void add_step(const Rule& rule, Parameters<T> parameters, bool weighted) {
    const Mask<T> admitted = rule.admits_step(parameters, weighted ? heaviest_ : T(1));
    admitted_ = admitted_ && lightest_ > 0 && admitted;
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
    return {key, weighted ? team.max(select(peak_.key == key, peak_.slope, 0)) : T(1)};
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

// The goal of a search, which is wanted only if the problem is ordinary. `top` is a Survey's.
template <class Rule, class T>
BATCHPROX_HD Goal<T> ordinary_goal(const Rule& rule, Parameters<T> parameters, Equation<T> equation,
                                   Term<T> top, Mask<T> wanted) {
  // Each test is made before any is used, which keeps branches out of a GPU's code.
  const Mask<T> is_workable = is_workable_size(Rule::Family::size(top.key, equation.a));
  const Mask<T> has_finite_b = is_finite(equation.b);
  const Mask<T> has_step = parameters.step > 0;
  return {equation, rule.is_inequality(parameters.at_most), top,
          wanted && has_step && has_finite_b && is_workable};
}
template <class Rule, class T>
BATCHPROX_HD Goal<T> ordinary_goal(const Rule& rule, Parameters<T> parameters, Term<T> top,
                                   Mask<T> wanted) {
  return ordinary_goal(rule, parameters, rule.equation(parameters.step), top, wanted);
}

template <class Rule, class T, TermSet<T> Terms>
BATCHPROX_HD Attempt<T> solve_ordinary(const Rule& rule, Terms& terms, const Goal<T>& goal) {
  return with_search(
      rule, [&](auto search) { return search.template find<typename Rule::Family>(terms, goal); });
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
template <class T>
struct Examination {
  T top = -infinity<T>;  // the largest key at weight 1, or +∞ for data that are not finite
  T heaviest = 0;        // or +∞ for a faulty weight
  T faulty_bounds = 0;

  template <class Rule>
  BATCHPROX_HD void add(const Rule& rule, Block<T> block) {
    heaviest = larger(heaviest, is_positive_finite(block.weight) ? block.weight : infinity<T>);
    if (!rule.admits_bounds(block)) faulty_bounds = 1;
    block.weight = 1;
    block.weighted = block.may_be_folded = false;
    const T key = rule.term(block, T{1}).key;
    top = larger(top, key < infinity<T> ? key : infinity<T>);
  }

  template <TeamOf<T> Team>
  [[nodiscard]] BATCHPROX_HD Examination joined(Team& team) const {
    return {team.max(top), team.max(heaviest), team.max(faulty_bounds)};
  }

  template <class Rule>
  [[nodiscard]] BATCHPROX_HD Status fault(const Rule& rule, Parameters<T> parameters) const {
    if (!is_finite(heaviest)) return Status::bad_weight;
    if (!rule.admits_step(parameters, heaviest)) return Status::bad_step;
    if (top == infinity<T>) return Status::not_finite;
    return faulty_bounds > 0 ? Status::bad_bounds : Status::ok;
  }

  // The power of two that brings the problem to a workable size.
  template <class Rule>
  [[nodiscard]] BATCHPROX_HD T scale(const Rule& rule, Parameters<T> parameters) const {
    const T a = rule.equation(parameters.step).a;
    const T size = Rule::Family::size(top, is_finite(a) ? a : T{0});
    if (is_workable_size(size) || !is_finite(size)) return 1;
    return size < 1 ? Range<T>::problem_up : Range<T>::problem_down;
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
  T scale;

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

  // At a radius of 0 the threshold is this key, so it must be that of a term that can grow.
  BATCHPROX_HD Term<T> top() {
    Survey<T> survey;
    blocks.for_each([&](const Block<T>& block) {
      const auto term = rule.term(block, scale);
      if constexpr (requires { Rule::Family::is_always_zero(term); }) {
        if (Rule::Family::is_always_zero(term)) return;
      }
      survey.add_term(term, true);
    });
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
  using Family = typename Rule::Family;
  const T scale = examination.scale(rule, parameters);
  StreamedTerms<Rule, T, Blocks> terms{rule, blocks, scale};
  Goal<T> goal{rule.equation(parameters.step), rule.is_inequality(parameters.at_most), {}, wanted};
  goal.equation.a *= scale;

  Outcome<T> outcome{{}, examination.fault(rule, parameters)};
  if (examination.top == -infinity<T>) {
    // Every entry is masked, so zeros are the only result.
    const bool may_be_zero = parameters.masked_as_zeros || goal.inequality || parameters.step == 0;
    if (outcome.status == Status::ok && !may_be_zero) outcome.status = Status::infeasible;
    goal.wanted = false;
  }
  goal.wanted = goal.wanted && outcome.status == Status::ok;

  // An infinite a sends t as low as it may go, and an infinite b holds it at 0.
  const bool unbounded = goal.equation.a == infinity<T>;
  const bool at_limit = goal.wanted && (unbounded || goal.equation.b == infinity<T>);
  if (terms.any(at_limit)) {
    const T t = unbounded && !goal.inequality ? -largest_finite<T> : T{0};
    const Solution<T> limit = ClosedForm::at<Family>(terms, t);
    if (at_limit) outcome.solution = limit;
    // So far below, every term counts by its slope alone, as in a tie.
    if (at_limit && t < 0) outcome.solution.mass = 0;
  }
  goal.wanted = goal.wanted && !at_limit;
  if (terms.any(goal.wanted)) {
    const Attempt<T> attempt = find(terms, goal);
    if (goal.wanted) outcome = {attempt.solution, attempt.found ? Status::ok : failure};
  }
  outcome.solution.scale = scale;
  outcome.solution.unscale = inverse_scale(scale);
  return outcome;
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
