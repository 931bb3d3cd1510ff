// A prox inside your own kernel, on values that are already in registers.
//
//   __global__ void sparsemax_of_scores(...) {
//     float scores[4] = {...};  // a warp holds one problem of 128
//     batchprox::WarpProx<batchprox::rules::Simplex, float, 4>().apply(scores, 1.0f);
//   }
#pragma once

#include "batchprox/detail/solution.hpp"
#include "batchprox/teams.cuh"

namespace batchprox {

/// Neighbouring values that move in one instruction.
template <class T, int width = 4>
struct alignas(sizeof(T) * width < 16 ? sizeof(T) * width : 16) Pack {
  T at[width];
};

/// What a collective found. Every member of the team gets the same.
template <class T>
struct ProxOutcome {
  T threshold;
  Status status;
};

/// One problem, spread over a `Team` with up to `Items` blocks in each thread, in any arrangement.
/// `Rule` is from rules.hpp, and T is float or double. All members call together, with one step.
/// A thread's first `valid` items count, which may be none; the rest are left alone.
template <class Rule, class T, int Items>
class TeamProx {
 public:
  __device__ explicit TeamProx(Team team, Rule rule = {}) : team_(team), rule_(rule) {}

  /// Replaces blocks of dim 1 by their results.
  __device__ ProxOutcome<T> apply(T (&x)[Items], T step, int valid = Items) {
    return run</*norms=*/false>(x, x, false, step, valid);
  }
  __device__ ProxOutcome<T> apply(T (&x)[Items], const T (&weights)[Items], T step,
                                  int valid = Items) {
    return run</*norms=*/false>(x, weights, true, step, valid);
  }

  /// For longer blocks: replaces each block's norm by the factor to multiply that block by.
  __device__ ProxOutcome<T> factors(T (&norms)[Items], T step, int valid = Items) {
    return run</*norms=*/true>(norms, norms, false, step, valid);
  }
  __device__ ProxOutcome<T> factors(T (&norms)[Items], const T (&weights)[Items], T step,
                                    int valid = Items) {
    return run</*norms=*/true>(norms, weights, true, step, valid);
  }

  // What follows serves the library's own kernels, and may change.

  // `magnitudes(j)` and `weights(j)` give the Pack of items 4j to 4j + 3.
  template <class Magnitudes, class Weights>
  __device__ __forceinline__ detail::Solution<T> solve(T step, int valid, bool are_norms,
                                                       Magnitudes magnitudes, bool weighted,
                                                       Weights weights) {
    using namespace detail;
    const Form form = rule_.form();
    valid_ = valid;

    // Look the problem over.
    Surveyor<T> surveyor;
    for_each_pack([&](int j) {
      const Pack<T> pack = magnitudes(j);
      for_each_item(j, [&](int i) { terms_[i] = {plain_key(form, pack.at[i % 4]), 1}; });
      mask_tail(j);
      for_each_item(j, [&](int i) { surveyor.add_key(terms_[i].key); });
    });
    Term<T> best{surveyor.result().top, 1};
    Survey<T> survey{team_.max(best.key), 1};
    if (weighted) {
      for_each_pack([&](int j) {
        const Pack<T> pack = weights(j);
        for_each_item(j, [&](int i) { terms_[i].slope = pack.at[i % 4]; });
        for_each_spare(j, [&](int i) { terms_[i].slope = pack.at[0]; });
        for_each_item(j, [&](int i) { surveyor.add_weight(terms_[i].slope); });
      });
      survey.heaviest = team_.max(surveyor.result().heaviest);
    }
    Solution<T> solution = open_problem(rule_, step, survey);
    if (solution.status != Status::ok) return solution;

    // Make the terms.
    if (solution.scale != 1) {
      best.key = -infinity<T>;
      for_each_pack([&](int j) {
        const Pack<T> pack = magnitudes(j);
        for_each_item(j, [&](int i) {
          terms_[i].key = scaled_key(form, pack.at[i % 4], are_norms, solution.scale);
        });
        mask_tail(j);
        for_each_item(j, [&](int i) { best.key = larger(best.key, terms_[i].key); });
      });
    }
    if (weighted) {
      best.key = -infinity<T>;
      for_each_pack([&](int j) {
        for_each_item(j, [&](int i) {
          terms_[i] = weighted_term(terms_[i].key, unit_term(form, terms_[i].slope));
          if (terms_[i].key > best.key) best = terms_[i];
        });
      });
    }

    // Run Newton on them, in registers.
    const Term<T> top =
        weighted || solution.scale != 1 ? top_term(team_, best) : Term<T>{survey.top, 1};
    find_threshold(team_, solution, top, best, [&](Threshold<T> t) {
      ActiveSums<T> sums;
      for_each_pack([&](int j) { for_each_item(j, [&](int i) { sums.add(t, terms_[i]); }); });
      return sums;
    });
    return solution;
  }

  // The results of a solved pack: values at dim 1, and else factors for detail::Multiplier.
  // A `plain` problem is unweighted and not faulty.
  __device__ __forceinline__ Pack<T> resized(const detail::Solution<T>& solution, int j, Pack<T> x,
                                             bool plain) const {
    using namespace detail;
    for_each_item(j, [&](int i) {
      T& value = x.at[i % 4];
      value = plain ? resized_plain_scalar(rule_.form(), solution.t, solution.unscale, value,
                                           terms_[i].key)
                    : resized_scalar(rule_.form(), solution.t, solution.unscale, value,
                                     terms_[i].key, square_root(terms_[i].slope));
    });
    return x;
  }
  __device__ __forceinline__ Pack<T> block_factors(const detail::Solution<T>& solution,
                                                   int j) const {
    Pack<T> factors;
    for_each_item(j, [&](int i) {
      factors.at[i % 4] = detail::block_factor(rule_.form(), solution.t, terms_[i].key);
    });
    return factors;
  }

  [[nodiscard]] __device__ __forceinline__ Term<T> term(int i) const { return terms_[i]; }
  [[nodiscard]] __device__ __forceinline__ Team& team() { return team_; }

  // Unrolled, so that the terms stay in registers.
  template <class Body>
  __device__ __forceinline__ void for_each_pack(Body body) const {
#pragma unroll
    for (int j = 0; j < packs; ++j) {
      if (4 * j >= valid_) break;
      body(j);
    }
  }
  template <class Body>
  __device__ __forceinline__ static void for_each_item(int j, Body body) {
#pragma unroll
    for (int k = 0; k < 4; ++k) body(4 * j + k);
  }

 private:
  static constexpr int packs = (Items + 3) / 4;

  // The items of a pack that are past the valid ones.
  template <class Body>
  __device__ __forceinline__ void for_each_spare(int j, Body body) {
    if (valid_ >= 4 * j + 4) return;
    asm volatile("");  // Keeps this rare case a branch, rather than selects in every pack.
    for_each_item(j, [&](int i) {
      if (i >= valid_) body(i);
    });
  }
  __device__ __forceinline__ void mask_tail(int j) {
    for_each_spare(j, [&](int i) { terms_[i].key = -detail::infinity<T>; });
  }

  __device__ __forceinline__ static Pack<T> pack_of(const T (&items)[Items], int j) {
    Pack<T> pack;
    for_each_item(j, [&](int i) { pack.at[i % 4] = items[i < Items ? i : 0]; });
    return pack;
  }

  template <bool norms>
  __device__ __forceinline__ ProxOutcome<T> run(T (&items)[Items], const T (&weights)[Items],
                                                bool weighted, T step, int valid) {
    const detail::Solution<T> solution = solve(
        step, valid, norms, [&](int j) { return pack_of(items, j); }, weighted,
        [&](int j) { return pack_of(weights, j); });
    for_each_pack([&](int j) {
      const Pack<T> results = norms ? block_factors(solution, j)
                                    : resized(solution, j, pack_of(items, j),
                                              !weighted && solution.status == Status::ok);
      for_each_item(j, [&](int i) {
        const T result = results.at[i % 4];
        if (i < Items && i < valid) items[i] = norms ? detail::Multiplier<T>(result)(1) : result;
      });
    });
    return {detail::acting_threshold(rule_.form(), solution.t) * solution.unscale, solution.status};
  }

  Team team_;
  Rule rule_;
  int valid_ = 0;
  Term<T> terms_[4 * packs];
};

/// A problem for each `Lanes` neighbouring lanes of a warp: 1, 2, 4, 8, 16 or 32.
template <class Rule, class T, int Items, int Lanes = 32>
struct WarpProx : TeamProx<Rule, T, Items> {
  static_assert(Lanes >= 1 && Lanes <= 32 && (Lanes & (Lanes - 1)) == 0);
  __device__ WarpProx() : TeamProx<Rule, T, Items>(Team(Lanes, nullptr, Team::linear_thread())) {}
};

/// A problem for a thread block of `Threads`, a multiple of 32. Declare its
/// `TempStorage` as `__shared__`, and synchronise the block before that serves another object.
template <class Rule, class T, int Items, int Threads>
struct BlockProx : TeamProx<Rule, T, Items> {
  static_assert(Threads >= 32 && Threads <= 1024 && Threads % 32 == 0);
  using TempStorage = Team::TempStorage;
  __device__ explicit BlockProx(TempStorage& storage)
      : TeamProx<Rule, T, Items>(Team(Threads, &storage, Team::linear_thread())) {}
};

}  // namespace batchprox
