// A prox inside your own kernel, on values that are already in registers.
//
//   __global__ void sparsemax_of_scores(...) {
//     float scores[4] = {...};  // a warp holds one problem of 128
//     batchprox::WarpProx<batchprox::rules::Simplex, float, 4>().apply(scores, 1.0f);
//   }
#pragma once

#include "batchprox/detail/solve.hpp"
#include "batchprox/rules.hpp"
#include "batchprox/search/sort_and_scan.hpp"
#include "batchprox/search/sorting_network.hpp"
#include "batchprox/teams.cuh"

namespace batchprox {

/// What a collective found. Every member of the team gets the same.
template <class T>
struct ProxOutcome {
  T threshold;
  Status status;
};

/// The optional arguments of an operator, as in `Operator`. Each array is the calling thread's own,
/// with an element for each of its items. All members of a team give the same ones.
template <class T>
struct BlockArguments {
  const T* weights = nullptr;
  const T* center = nullptr;
  const T* lower = nullptr;
  const T* upper = nullptr;
  bool at_most = false;
  bool masked_as_zeros = false;
};

namespace detail {

namespace gpu {
struct Searching;
}

// A thread's items, as the `Blocks` of TeamProx::solve. Its loops are unrolled, so that they stay
// in registers.
template <class T, int Items, class AnyTeam>
struct ItemBlocks {
  static constexpr bool has_floors = true;
  // So many blocks are few, if one thread has them all.
  static constexpr int few = Items < 8 ? Items : 8;

  AnyTeam& members;
  bool weighted;
  int valid;
  Block<T> blocks[Items];

  __device__ AnyTeam& team() { return members; }
  [[nodiscard]] __device__ int size() const { return valid; }
  [[nodiscard]] __device__ static constexpr int most() { return Items; }
  [[nodiscard]] __device__ bool are_few() const { return Items <= few && members.size() == 1; }
  __device__ static void note_folded_norms(Survey<T>& /*survey*/) {}
  __device__ const Block<T>& operator[](int i) const { return blocks[i]; }
  template <class Visit>
  __device__ __forceinline__ void for_each(Visit visit) const {
#pragma unroll
    for (int i = 0; i < Items; ++i) {
      if (i < valid) visit(blocks[i]);
    }
  }
};

// The largest term of each member, as a TermSet for Newton's method to start from.
template <class Family, class T, class AnyTeam>
struct Peaks {
  AnyTeam& team;
  Term<T> own;
  int passes;

  __device__ __forceinline__ ActiveSums<T> sums_at(Threshold<T> t) {
    ActiveSums<T> sums;
    Family::add(sums, t, own);
    return team.sum(sums);
  }
  __device__ __forceinline__ bool any(bool condition) { return team.any(condition); }
};

// Puts the term with the larger key first. Without weights all slopes are alike, and stay.
template <class T>
__device__ __forceinline__ void order_terms(Term<T>& first, Term<T>& second, bool weighted) {
  const Term<T> one = first;
  const Term<T> other = second;
  const bool swapped = weighted && one.key < other.key;
  first = {larger(one.key, other.key), swapped ? other.slope : one.slope};
  second = {smaller(one.key, other.key), swapped ? one.slope : other.slope};
}

// A team's terms in its registers, as a TermSet.
template <class Family, class T, int Items, class AnyTeam>
class HeldTerms {
  using OwnTerm = typename Family::template Term<T>;
  static constexpr bool has_caps = std::is_same_v<Family, CappedHinge>;

 public:
  __device__ HeldTerms(AnyTeam& team, int most) : team_(team), most_(most) {
    for (OwnTerm& term : terms_) term = {-infinity<T>, 1};
  }

  template <class Rule, class Blocks>
  __device__ __forceinline__ void hold(Rule rule, const Blocks& blocks, Parameters<T> parameters) {
    for_each_item([&](int i) {
      const Block<T> block = blocks[i];
      const OwnTerm term = rule.term(block, T{1});
      terms_[i] = i < blocks.size() ? term : OwnTerm{-infinity<T>, 1};
      if constexpr (has_caps && !Blocks::has_floors) terms_[i].floor = 0;
      if (i < blocks.size()) survey.add_block(rule, block);
      survey.add_term(terms_[i], blocks.weighted);
    });
    survey.add_step(rule, parameters, blocks.weighted);
  }

  Survey<T> survey;
  Threshold<T> hint{-infinity<T>, 0};

  // The radius fills a known share of the caps, so the root lies near that quantile of the keys.
  // This takes it from a logistic law with their mean and variance, which saves about two passes.
  // Where that has no meaning it is NaN, and the search ignores it.
  __device__ __forceinline__ void hint_from_quantile(const Goal<T>& goal) {
    constexpr float deviations_per_doubling = 0.385F;  // ln 2 · √3/π
    ActiveSums<float> moments;
    ActiveSums<float> sizes;
    for_each_item([&](int i) {
      const auto gap = static_cast<float>(terms_[i].key - goal.top.key);
      if (gap > -infinity<float>) {
        moments = {multiply_add(gap, gap, moments.moment), moments.slope + gap};
        sizes = {sizes.moment + static_cast<float>(terms_[i].cap), sizes.slope + 1};
      }
    });
    const auto [squares, gaps] = team_.sum(moments);
    const auto [caps, count] = team_.sum(sizes);
    const float mean = quotient(gaps, count);
    const float deviation = square_root(quotient(squares, count) - mean * mean);
    const float odds = quotient(caps, static_cast<float>(goal.equation.a)) - 1;
    const float cap = quotient(caps, count);
    // A term is half full at the quantile, and the top term at least is full.
    const float gap = mean + deviation * deviations_per_doubling * __log2f(odds) - cap / 2;
    if (gap > -infinity<float>) hint = Threshold<T>{goal.top.key, 0}.moved_by(smaller(gap, -cap));
  }

  __device__ __forceinline__ ActiveSums<T> sums_at(Threshold<T> t) {
    ActiveSums<T> sums;
    for_each_item([&](int i) { Family::add(sums, t, terms_[i]); });
    return team_.sum(sums);
  }
  template <class Function>
  __device__ __forceinline__ T largest(Function function) {
    T most = -infinity<T>;
    for_each_item([&](int i) { most = larger(most, function(terms_[i])); });
    return team_.max(most);
  }
  __device__ __forceinline__ bool any(bool condition) { return team_.any(condition); }

  // A pass drops about half of the peaks, so a wider team takes more passes over them.
  __device__ __forceinline__ Peaks<Family, T, AnyTeam> peaks() {
    return {team_, survey.peak(), 30 - __clz(team_.size())};
  }

  // The paper's method, for a member that has a problem to itself.
  template <int count>
  __device__ __forceinline__ Attempt<T> sort_and_scan(const Goal<T>& goal, bool weighted) const {
    if constexpr (count > 4) {
      if (most_ <= count / 2) return sort_and_scan<count / 2>(goal, weighted);
    }
    Term<T> sorted[count];
    for (int i = 0; i < count; ++i) sorted[i] = terms_[i];
    for_each_comparison<count>(
        [&](int first, int second) { order_terms(sorted[first], sorted[second], weighted); });
    Scan<T> scan(goal.equation, {sorted[0].key, sorted[0].slope});
    for (int i = 1; i < count; ++i) scan.add(sorted[i]);
    return scan.attempt(goal.wanted);
  }

 private:
  // Registers have no run-time index, so the loop is unrolled, and leaves after a few items at a
  // time. One kernel then serves every length up to its most.
  template <class Body>
  __device__ __forceinline__ void for_each_item(Body body) const {
#pragma unroll
    for (int i = 0; i < Items; ++i) {
      if (i % (i < 16 ? 4 : 8) == 1 && i >= most_) break;
      body(i);
    }
  }

  AnyTeam& team_;
  int most_;
  OwnTerm terms_[Items];
};

}  // namespace detail

/// One problem, spread over a `Team` with up to `Items` blocks in each thread, in any arrangement.
/// `Rule` is from rules.hpp, and T is float or double. All members call together, with one step.
/// A thread's first `valid` items count, which may be none; the rest are left alone.
template <class Rule, class T, int Items, class AnyTeam = Team>
class TeamProx {
 public:
  __device__ explicit TeamProx(AnyTeam team, Rule rule = {}) : team_(team), rule_(rule) {}

  /// Replaces blocks of dim 1 by their results.
  __device__ __forceinline__ ProxOutcome<T> apply(T (&x)[Items], T step, int valid = Items) {
    return run</*norms=*/false>(x, step, {}, valid);
  }
  __device__ __forceinline__ ProxOutcome<T> apply(T (&x)[Items], const T (&weights)[Items], T step,
                                                  int valid = Items) {
    return run</*norms=*/false>(x, step, {.weights = weights}, valid);
  }
  __device__ __forceinline__ ProxOutcome<T> apply(T (&x)[Items], T step,
                                                  const BlockArguments<T>& arguments,
                                                  int valid = Items) {
    return run</*norms=*/false>(x, step, arguments, valid);
  }

  /// For longer blocks: replaces each block's norm by the factor to multiply that block by.
  __device__ __forceinline__ ProxOutcome<T> factors(T (&norms)[Items], T step, int valid = Items) {
    return run</*norms=*/true>(norms, step, {}, valid);
  }
  __device__ __forceinline__ ProxOutcome<T> factors(T (&norms)[Items], const T (&weights)[Items],
                                                    T step, int valid = Items) {
    return run</*norms=*/true>(norms, step, {.weights = weights}, valid);
  }

 private:
  friend struct detail::gpu::Searching;

  // The search behind every call, and behind the library's own kernels. `blocks` is a BlockSet that
  // also gives this member's blocks by number. Those from `size()` on may hold anything.
  template <class Blocks>
  __device__ __forceinline__ detail::Outcome<T> solve(Blocks& blocks,
                                                      detail::Parameters<T> parameters,
                                                      bool wanted = true) const {
    using namespace detail;
    AnyTeam& team = blocks.team();
    constexpr int few = Items < Blocks::few ? Items : Blocks::few;
    const Attempt<T> attempt = blocks.are_few()
                                   ? try_ordinary<few, true>(blocks, parameters, wanted)
                                   : try_ordinary<Items, false>(blocks, parameters, wanted);
    const bool needs_care = wanted && !attempt.found;
    if (!team.any(needs_care)) return {attempt.solution};
    const Outcome<T> careful = solve_carefully(rule_, parameters, blocks, needs_care);
    return needs_care ? careful : Outcome<T>{attempt.solution};
  }

  template <int items, bool are_few, class Blocks>
  __device__ __forceinline__ detail::Attempt<T> try_ordinary(Blocks& blocks,
                                                             detail::Parameters<T> parameters,
                                                             bool wanted) const {
    using namespace detail;
    AnyTeam& team = blocks.team();
    HeldTerms<typename Rule::Family, T, items, AnyTeam> terms(team, blocks.most());
    visit(rule_, [&](auto rule) { terms.hold(rule, blocks, parameters); });
    blocks.note_folded_norms(terms.survey);
    const Goal<T> goal =
        ordinary_goal(rule_, parameters, terms.survey.top(team, blocks.weighted), wanted);
    if constexpr (are_few && std::is_same_v<typename Rule::Family, Hinge>) {
      // A few terms are sorted in less time than Newton's method takes for two passes.
      if (!is_closed_form(rule_) && !goal.inequality) {
        return settled<Hinge>(terms, goal,
                              terms.template sort_and_scan<items>(goal, blocks.weighted));
      }
    }
    if constexpr (!are_few && std::is_same_v<typename Rule::Family, CappedHinge>) {
      if (!blocks.weighted) terms.hint_from_quantile(goal);
    }
    return solve_ordinary(rule_, terms, goal);
  }

  template <bool norms>
  __device__ __forceinline__ ProxOutcome<T> run(T (&items)[Items], T step,
                                                const BlockArguments<T>& arguments, int valid) {
    using namespace detail;
    constexpr Signature signature = Rule::signature();
    const bool weighted = signature.weights && arguments.weights != nullptr;
    ItemBlocks<T, Items, AnyTeam> own{team_, weighted, valid, {}};
#pragma unroll
    for (int i = 0; i < Items; ++i) {
      const auto given = [&](const T* array, double otherwise) {
        return array != nullptr ? array[i] : static_cast<T>(otherwise);
      };
      const T center = given(signature.center ? arguments.center : nullptr, 0);
      own.blocks[i] = {items[i] - center,
                       weighted ? arguments.weights[i] : T{1},
                       weighted,
                       false,
                       center,
                       given(arguments.lower, signature.default_lower),
                       given(arguments.upper, signature.default_upper)};
    }

    const Outcome<T> outcome = solve(
        own, {step, arguments.at_most, arguments.masked_as_zeros, arguments.lower != nullptr});

#pragma unroll
    for (int i = 0; i < Items; ++i) {
      const Block<T>& block = own.blocks[i];
      T result;
      if constexpr (norms && signature.blocks) {
        result = Multiplier<T>(rule_.factor(block, outcome.solution))(1);
      } else {
        result = whole_result(rule_, block, outcome.solution);
        if (norms) result = quotient(result, larger(block.value, smallest_normal<T>));
        if (!is_bounded<Rule> && arguments.center != nullptr) result += block.center;
      }
      if (i < valid) items[i] = outcome.or_nan(result);
    }
    return {outcome.or_nan(rule_.reported(outcome.solution.threshold())), outcome.status};
  }

  AnyTeam team_;
  Rule rule_;
};

/// A problem for each `Lanes` neighbouring lanes of a warp: 1, 2, 4, 8, 16 or 32.
template <class Rule, class T, int Items, int Lanes = 32>
struct WarpProx : TeamProx<Rule, T, Items> {
  static_assert(Lanes >= 1 && Lanes <= 32 && (Lanes & (Lanes - 1)) == 0);
  __device__ WarpProx() : TeamProx<Rule, T, Items>(Team(Lanes, nullptr, Team::linear_thread())) {}
};

/// A problem for a thread block of `Threads`, a multiple of 32. Declare its `TempStorage` as
/// `__shared__`, and synchronise the thread block before that serves another object.
template <class Rule, class T, int Items, int Threads>
struct BlockProx : TeamProx<Rule, T, Items> {
  static_assert(Threads >= 32 && Threads <= 1024 && Threads % 32 == 0);
  using TempStorage = Team::TempStorage;
  __device__ explicit BlockProx(TempStorage& storage)
      : TeamProx<Rule, T, Items>(Team(Threads, &storage, Team::linear_thread())) {}
};

}  // namespace batchprox
