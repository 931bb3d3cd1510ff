// A prox inside your own kernel, on values that are already in registers.
//
//   __global__ void sparsemax_of_scores(...) {
//     float scores[4] = {...};  // a warp holds one problem of 128
//     batchprox::WarpProx<batchprox::rules::Simplex, float, 4>().apply(scores, 1.0f);
//   }
#pragma once

#include "batchprox/detail/solve.hpp"
#include "batchprox/operators/form.hpp"
#include "batchprox/rules.hpp"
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

// One of the library's rules stands for itself. Any other, even a derived one, goes by its form.
template <class Rule>
__device__ __forceinline__ auto adapted(Rule rule) {
#define BATCHPROX_IS(kind, Listed) || std::is_same_v<Rule, rules::Listed>
  if constexpr (false BATCHPROX_OPERATORS(BATCHPROX_IS)) {
    return rule;
  } else {
    return FormRule<Rule>(rule);
  }
#undef BATCHPROX_IS
}

// A thread's items, as a BlockSet. Its loops are unrolled, so that they stay in registers.
template <class T, int Items>
struct ItemBlocks {
  Team& members;
  Block<T> blocks[Items];
  int valid;

  __device__ Team& team() { return members; }
  template <class Visit>
  __device__ __forceinline__ void for_each(Visit visit) const {
#pragma unroll
    for (int i = 0; i < Items; ++i) {
      if (i < valid) visit(blocks[i]);
    }
  }
};

// Their terms, as a TermSet.
template <class Family, class T, int Items>
struct ItemTerms {
  Team& team;
  typename Family::template Term<T> terms[Items];
  Survey<T> survey;

  __device__ __forceinline__ ActiveSums<T> sums_at(Threshold<T> t) {
    ActiveSums<T> sums;
#pragma unroll
    for (int i = 0; i < Items; ++i) Family::add(sums, t, terms[i]);
    return team.sum(sums);
  }
  __device__ static bool any(bool condition) { return condition; }
  __device__ __forceinline__ Peaks<Family, T, Team> peaks() {
    return {team, survey.peak(), peak_passes(team.size())};
  }
};

}  // namespace detail

/// One problem, spread over a `Team` with up to `Items` blocks in each thread, in any arrangement.
/// `Rule` is from rules.hpp, and T is float or double. All members call together, with one step.
/// A thread's first `valid` items count, which may be none; the rest are left alone.
template <class Rule, class T, int Items>
class TeamProx {
 public:
  __device__ explicit TeamProx(Team team, Rule rule = {}) : team_(team), rule_(rule) {}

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
  template <bool norms>
  __device__ __forceinline__ ProxOutcome<T> run(T (&items)[Items], T step,
                                                const BlockArguments<T>& arguments, int valid) {
    using namespace detail;
    // A rule for scalars has no factors of its own, but its form gives them.
    const auto rule = [&] {
      if constexpr (norms && !decltype(adapted(rule_))::signature().blocks) {
        return FormRule<Rule>(rule_);
      } else {
        return adapted(rule_);
      }
    }();
    using Adapted = std::remove_const_t<decltype(rule)>;
    constexpr Signature signature = Adapted::signature();
    const bool weighted = signature.weights && arguments.weights != nullptr;
    const Parameters<T> parameters{step, arguments.at_most, arguments.masked_as_zeros};

    ItemBlocks<T, Items> own{team_, {}, valid};
    ItemTerms<typename Adapted::Family, T, Items> held{team_, {}, {}};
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
      held.terms[i] = {-infinity<T>, 1};
      if (i >= valid) continue;
      held.terms[i] = rule.term(own.blocks[i], T{1});
      held.survey.add_block(rule, own.blocks[i]);
      held.survey.add_term(held.terms[i], weighted);
    }

    const Goal<T> goal =
        ordinary_goal(rule, parameters, held.survey.top(rule, parameters, team_, weighted), true);
    const Attempt<T> attempt = solve_ordinary(rule, held, goal);
    const Outcome<T> outcome =
        attempt.found ? Outcome<T>{attempt.solution} : solve_carefully(rule, parameters, own);
    const bool sound = outcome.status == Status::ok;

#pragma unroll
    for (int i = 0; i < Items; ++i) {
      const Block<T>& block = own.blocks[i];
      T result;
      if constexpr (norms) {
        result = Multiplier<T>(rule.factor(block, outcome.solution))(1);
      } else if constexpr (signature.lower || signature.upper) {
        result = rule.recentred(block, rule.result(block, outcome.solution));
      } else {
        result = rule.result(block, outcome.solution);
        if (arguments.center != nullptr) result += block.center;
      }
      if (i < valid) items[i] = sound ? result : not_a_number<T>;
    }
    return {sound ? rule.reported(outcome.solution.threshold()) : not_a_number<T>, outcome.status};
  }

  Team team_;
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
