// The searches of search/, started well. They are compiled for each family of terms.
#pragma once

#include "batchprox/search/sort_and_scan.hpp"
#include "batchprox/search/sorting_network.hpp"
#include "common/prox/any_rule.hpp"
#include "cpu/prox/policy.hpp"
#include "cpu/prox/sort.hpp"
#include "cpu/prox/terms.hpp"

namespace batchprox::cpu::BATCHPROX_ISA {

// What the searches of one call share.
struct SearchOptions {
  OperatorKind kind;
  bool at_most;
  bool masked_as_zeros;
  bool has_lower;
  bool by_sorting;

  template <class Number>
  [[nodiscard]] BATCHPROX_HD Parameters<Number> parameters(Number step) const {
    return {step, at_most, masked_as_zeros, has_lower};
  }
};

// Groups of problems of `blocks` terms, one problem in each lane.
template <class T>
struct LaneJob {
  const SearchOptions& options;
  TermArrays<T> arrays;
  Index groups;
  Index blocks;
  const T* steps;
  Goal<Vec<T>>* goals;  // Room for each group's.
  Attempt<Vec<T>>* attempts;

  [[nodiscard]] BATCHPROX_HD Vec<T> step(Index group) const {
    return Vec<T>::load(steps + group * lanes<T>);
  }
};

// A scan in each lane, with its goal.
template <class T>
struct LaneScan {
  Goal<Vec<T>> goal{{0, 0}, false, {0, 0}, VecMask<T>(false)};
  Scan<Vec<T>> scan{{0, 0}, {0}};

  [[nodiscard]] BATCHPROX_HD Attempt<Vec<T>> attempt() const { return scan.attempt(goal.wanted); }
};

// The paper's method in each lane, on the first `count` peaks; the other keys are −∞. It calls
// `meanwhile` after about four vectors' worth of work.
template <class Rule, class T, int size, bool weighted, class Meanwhile>
BATCHPROX_HD LaneScan<T> scan_peaks(const Rule& rule, Parameters<Vec<T>> parameters,
                                    Peaks<T, size, weighted>& peaks, Index count,
                                    Meanwhile&& meanwhile) {
  using V = Vec<T>;
  auto& terms = peaks.terms;
  int comparisons = 0;
  BATCHPROX_UNROLLED
  for (const auto [i, k] : sorting_network<size>) {
    if (++comparisons % 8 == 0) meanwhile();
    const V first = terms[i].key;
    const V second = terms[k].key;
    terms[i].key = larger(first, second);
    terms[k].key = smaller(first, second);
    if constexpr (weighted) swap_where(first < second, terms[i].slope, terms[k].slope);
  }
  Term<V> top = peaks.checked(terms[0]);
  top.key = checked_top(top.key, weighted);
  const Goal<V> goal = ordinary_goal(rule, parameters, top, VecMask<T>(true));
  Scan<V> scan(goal.equation, {terms[0].key, terms[0].slope});
  BATCHPROX_UNROLLED
  for (int i = 1; i < size; ++i) {
    if (i % 4 == 1) meanwhile();
    if (i < count) scan.add(terms[i]);
  }
  return {goal, scan};
}

template <class Family, class T, bool weighted>
class Searches {
 public:
  using V = Vec<T>;
  using Rule = AnyRule<Family>;

  static void in_lanes(const LaneJob<T>& job, PrefetchCursor& cursor) {
    if constexpr (std::is_same_v<Family, Hinge>) {
      if (is_convex(Rule(job.options.kind))) {
        const Index blocks = job.blocks;
        static_assert(policy::cpu::network_blocks == 16);
        const bool few_peaks = blocks > 16 && blocks < policy::cpu::many_peaks_blocks;
        (blocks <= 4                ? scan_lanes<4, 1>
         : blocks <= 8 || few_peaks ? scan_lanes<8, 5>
         : blocks <= 12             ? scan_lanes<12, 9>
                                    : scan_lanes<16, 13>)(job, cursor);
        if (blocks > policy::cpu::network_blocks) return search_lanes(job, true, cursor);
        return settle_lanes(job, cursor);
      }
      if (job.blocks < lanes<T>) return close_lanes(job, cursor);
    }
    search_lanes(job, false, cursor);
  }

  // One problem of `count` terms, which are lost.
  BATCHPROX_LOOP static Attempt<V> in_row(const SearchOptions& options, const TermArrays<T>& arrays,
                                          Index count, T step, PrefetchCursor& cursor) {
    const Rule rule(options.kind);
    Row terms{{arrays, arrays.padded(count), cursor}};
    const auto peaks = terms.four_peaks();
    const Goal<V> goal = goal_of(options, step, peaks.top_of_all());
    if (!goal.wanted.any()) return settled<Family>(terms, goal, {{}, goal.wanted});

    Threshold<V> start{0, 0};
    Bracket<T> bracket;
    if constexpr (has_lower_bound) {
      if (is_convex(rule)) {
        start = Family::lower_bound(goal.equation, goal.top);
        if (count >= policy::cpu::peak_blocks && !options.by_sorting)
          start = root_of_peaks(peaks, goal, start, cursor);
        if (count >= policy::cpu::part_blocks && !options.by_sorting && is_loose(start, terms)) {
          start = hinted(start, root_of_part(terms, goal, start), goal);
        } else if (count >= policy::cpu::filter_blocks || options.by_sorting) {
          if (options.at_most) start = either(start.pivot < 0, {0, 0}, start);
          // The margin covers the bound's own rounding.
          bracket.low = lane_of(start.moved_by(-start.excess(goal.top.key) * T{0x1p-10}), 0);
          count = terms.template keep<false>(bracket, arrays).count;
          terms.vectors = arrays.padded(count);
        }
      }
    }
    if (options.by_sorting && count > 0) {
      const Equation<T> equation{goal.equation.a.lane(0), goal.equation.b.lane(0)};
      const auto [solution, found] = sort_and_scan(equation, arrays.keys, arrays.slopes, count);
      return {{broadcast(solution.t), solution.mass, solution.active_slope}, VecMask<T>(found)};
    }
    return within(bracket, search_from(rule, terms, goal, start));
  }

  // A bracket for the problem of which these `count` terms are a `share`.
  BATCHPROX_LOOP static Bracket<T> bracket_from(const SearchOptions& options,
                                                const TermArrays<T>& arrays, Index count, T step,
                                                T share, PrefetchCursor& cursor) {
    const Rule rule(options.kind);
    Sample sample{{{arrays, arrays.padded(count), cursor}}};
    const Term<V> top = sample.terms.four_peaks().top_of_all();
    const Parameters<T> parameters = options.parameters(step);
    const Term<T> first{top.key.lane(0), top.slope.lane(0)};
    return estimate_bracket(rule, sample, ordinary_goal(rule, parameters, first, true), share);
  }

  static Kept<T> keep(const TermArrays<T>& arrays, Index count, const Bracket<T>& bracket,
                      const TermArrays<T>& out, PrefetchCursor& cursor) {
    return Row{{arrays, arrays.padded(count), cursor}}.template keep<true>(bracket, out);
  }

  // One problem, from what was kept of it.
  BATCHPROX_LOOP static Attempt<V> among_kept(const SearchOptions& options,
                                              const TermArrays<T>& arrays, const Kept<T>& kept,
                                              const Bracket<T>& bracket, T step,
                                              PrefetchCursor& cursor) {
    const Goal<V> goal = goal_of(options, step, {kept.top.key, kept.top.slope});
    if (!(goal.wanted || goal.at_limit).any()) return {{}, goal.wanted};
    Row terms{{arrays, arrays.padded(kept.count), cursor},
              {kept.others.moment, kept.others.slope},
              broadcast(bracket.high),
              true};
    Threshold<V> start = broadcast(bracket.low);
    if constexpr (has_lower_bound) {
      const Threshold<V> bound = Family::lower_bound(goal.equation, goal.top);
      start = either(bound.pivot > start.pivot, bound, start);
    }
    return within(bracket, search_from(Rule(options.kind), terms, goal, start));
  }

 private:
  using Lanes = LaneTerms<Family, T, weighted>;
  using Row = RowTerms<Family, T, weighted>;

  static constexpr bool has_lower_bound =
      requires(Equation<T> equation, Term<T> top) { Family::lower_bound(equation, top); };

  BATCHPROX_HD static Lanes terms_of(const LaneJob<T>& job, Index group, PrefetchCursor& cursor) {
    return {job.arrays.from(group * job.blocks * lanes<T>), job.blocks, cursor};
  }

  // A row for the scalar code of sample.hpp.
  struct Sample {
    Row terms;
    Threshold<T> hint{-largest_finite<T>, 0};

    BATCHPROX_HD static bool any(bool condition) { return condition; }
    BATCHPROX_HD ActiveSums<T> sums_at(Threshold<T> t) const {
      const ActiveSums<V> sums = terms.sums_at(broadcast(t));
      return {sums.moment.lane(0), sums.slope.lane(0)};
    }
    template <class Function>
    BATCHPROX_HD T largest(Function function) const {
      T most = -infinity<T>;
      for (Index i = 0; i < terms.vectors; ++i) {
        const auto some = terms.at(i);
        for (Index k = 0; k < lanes<T>; ++k)
          most = larger(most, function(CappedTerm<T>{some.key.lane(k), 1, some.cap.lane(k)}));
      }
      return most;
    }
    BATCHPROX_HD T squared_shares(Threshold<T> t, T unit) const {
      V total = 0;
      for (Index i = 0; i < terms.vectors; ++i) {
        ActiveSums<V> one;
        Family::add(one, broadcast(t), terms.at(i));
        const V share = Family::mass(one, broadcast(t)) * unit;
        total = multiply_add(share, share, total);
      }
      return total.sum_of_lanes().lane(0);
    }
  };

  BATCHPROX_HD static bool is_convex(Rule rule) {
    return rule.with_search(
        []<class Search>(Search) { return std::is_same_v<Search, ConvexNewton>; });
  }

  BATCHPROX_HD static Goal<V> goal_of(const SearchOptions& options, V step, Term<V> top) {
    return ordinary_goal(Rule(options.kind), options.parameters(step),
                         Term<V>{checked_top(top.key, weighted), top.slope}, VecMask<T>(true));
  }

  // `start` is a lower bound, for the search that can use one.
  template <class Terms>
  BATCHPROX_HD static Attempt<V> search_from(Rule rule, Terms& terms, const Goal<V>& goal,
                                             Threshold<V> start) {
    const Attempt<V> attempt = rule.with_search([&]<class Search>(Search) {
      if constexpr (std::is_same_v<Search, ConvexNewton>) {
        return Search::template rise_from<Family>(terms, goal, start);
      } else {
        return Search::template find<Family>(terms, goal);
      }
    });
    return settled<Family>(terms, goal, attempt);
  }

  BATCHPROX_HD static Attempt<V> within(const Bracket<T>& bracket, Attempt<V> attempt) {
    if (!bracket.holds(lane_of(attempt.solution.t, 0))) attempt.found = VecMask<T>(false);
    return attempt;
  }

  // Any subset of the terms has a lower root, and that of the peaks is close.
  BATCHPROX_HD static Threshold<V> root_of_peaks(const Peaks<T, 4, weighted>& peaks,
                                                 const Goal<V>& goal, Threshold<V> start,
                                                 PrefetchCursor& cursor) {
    T keys[4 * lanes<T>];
    T slopes[4 * lanes<T>];
    Row terms{{{keys, slopes}, 4, cursor}};
    BATCHPROX_UNROLLED
    for (int k = 0; k < 4; ++k) terms.arrays.template store<weighted>(k * lanes<T>, peaks.terms[k]);
    return ConvexNewton::rise_from<Family>(terms, goal, start, policy::cpu::peak_passes).solution.t;
  }

  // Whether many terms lie above a lower bound, going by the first few. They do at a large step.
  BATCHPROX_HD static bool is_loose(Threshold<V> bound, const Row& terms) {
    constexpr Index tried = 64;
    Index above = 0;
    for (Index i = 0; i < tried / lanes<T>; ++i)
      above += hn::CountTrue(tag<T>, bound.reached_by(terms.at(i).key).raw);
    return above > tried / 4;
  }

  // With many active terms, a part of them has nearly the same root for its part of the mass.
  BATCHPROX_HD static Threshold<V> root_of_part(Row terms, Goal<V> goal, Threshold<V> start) {
    constexpr Index parts = 16;
    terms.vectors /= parts;
    goal.equation = {goal.equation.a / parts, goal.equation.b / parts};
    return ConvexNewton::rise_from<Family>(terms, goal, start, policy::cpu::part_passes).solution.t;
  }

  // Solves problems of up to `size` terms. Sizes 8 and 16 also serve long ones, by their peaks.
  template <int size, int fewest>
  BATCHPROX_LOOP static void scan_lanes(const LaneJob<T>& given, PrefetchCursor& shared_cursor) {
    const LaneJob<T> job = given;
    if (size % 8 != 0 && job.blocks > size) __builtin_unreachable();
    LocalCursor cursor(shared_cursor);
    // A group's root is taken after the next one's scan, so that their long chains overlap.
    LaneScan<T> scan;
    for (Index group = 0; group <= job.groups; ++group) {
      const LaneScan<T> earlier = scan;
      if (group < job.groups) {
        auto peaks = terms_of(job, group, cursor).template peaks_of_parts<size, fewest>();
        scan = scan_peaks(Rule(job.options.kind), job.options.parameters(job.step(group)), peaks,
                          larger(job.blocks, fewest), [&] { cursor.advance(4); });
        if (job.blocks > size) job.goals[group] = scan.goal;
      }
      if (group > 0) job.attempts[group - 1] = earlier.attempt();
    }
  }

  // A few terms for a rule with no search. Calls would cost more than the work, so there are none.
  struct FewTerms : Lanes {
    BATCHPROX_HD ActiveSums<V> sums_at(Threshold<V> t) const {
      ActiveSums<V> sums;
      for (Index i = 0; i < this->vectors; ++i) Family::add(sums, t, this->at(i));
      return sums;
    }
  };

  BATCHPROX_LOOP static void close_lanes(const LaneJob<T>& given, PrefetchCursor& shared_cursor) {
    const LaneJob<T> job = given;
    LocalCursor cursor(shared_cursor);
    Rule(job.options.kind).visit([&]<class Own>(Own rule) {
      for (Index group = 0; std::is_same_v<typename Own::Search, ClosedForm> && group < job.groups;
           ++group) {
        FewTerms terms{terms_of(job, group, cursor)};
        Term<V> top = terms.template peaks_of_parts<1, 1>().top_of_each_lane();
        top.key = checked_top(top.key, weighted);
        const Goal<V> goal =
            ordinary_goal(rule, Parameters<V>{job.step(group)}, top, VecMask<T>(true));
        job.attempts[group] = settled<Family>(terms, goal, ClosedForm::find<Family>(terms, goal));
      }
    });
  }

  // A scan knows neither limits nor inequalities, so the groups that may have one get another look.
  BATCHPROX_LOOP static void settle_lanes(const LaneJob<T>& job, PrefetchCursor& cursor) {
    for (Index group = 0; group < job.groups; ++group) {
      Attempt<V>& attempt = job.attempts[group];
      if (attempt.found.all() && !job.options.at_most) continue;
      Lanes terms = terms_of(job, group, cursor);
      const Term<V> top = terms.template peaks_of_parts<1>().top_of_each_lane();
      attempt = settled<Family>(terms, goal_of(job.options, job.step(group), top), attempt);
    }
  }

  BATCHPROX_LOOP static void search_lanes(const LaneJob<T>& job, bool scanned,
                                          PrefetchCursor& cursor) {
    for (Index group = 0; group < job.groups; ++group) {
      Lanes terms = terms_of(job, group, cursor);
      Goal<V>& goal = job.goals[group];
      Threshold<V> start{0, 0};
      if (scanned) {
        start = job.attempts[group].solution.t;
      } else {
        goal = goal_of(job.options, job.step(group),
                       terms.template peaks_of_parts<4>().top_of_each_lane());
        if constexpr (has_lower_bound) start = Family::lower_bound(goal.equation, goal.top);
      }
      job.attempts[group] = search_from(Rule(job.options.kind), terms, goal, start);
    }
  }
};

}  // namespace batchprox::cpu::BATCHPROX_ISA
