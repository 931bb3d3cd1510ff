// The paper's search for k, by a team that holds sorted terms: thread r has the r-th run of them.
#pragma once

#include "batchprox/search/sort_and_scan.hpp"
#include "common/prox/sorting_network.hpp"
#include "cuda/prox/copy.cuh"

namespace batchprox::cuda {

// Puts the term with the larger key first. Without weights all slopes are alike, and stay.
template <bool weighted, class T>
__device__ __forceinline__ void order_terms(Term<T>& first, Term<T>& second) {
  const Term<T> one = first;
  const Term<T> other = second;
  const bool swapped = weighted && one.key < other.key;
  first = {larger(one.key, other.key), swapped ? other.slope : one.slope};
  second = {smaller(one.key, other.key), swapped ? one.slope : other.slope};
}

// The whole method, for a few terms in one thread.
template <bool weighted, class T, int count>
__device__ __forceinline__ Scan<T> sort_and_scan_alone(Equation<T> equation,
                                                       Term<T> (&terms)[count]) {
  for_each_constant<sorting_network<count>.end() - sorting_network<count>.begin()>([&](auto i) {
    constexpr Comparison pair = sorting_network<count>.begin()[i];
    order_terms<weighted>(terms[pair.first], terms[pair.second]);
  });
  Scan<T> scan(equation, {terms[0].key, terms[0].slope});
  for (int i = 1; i < count; ++i) scan.add(terms[i]);
  return scan;
}

template <class T>
struct TeamScan {
  Solution<T> solution;
  bool open;        // Every term is active, so later ones may be too.
  Prefix<T> total;  // of these terms, for a team wider than a warp
};

// `before` holds the terms that precede these, if any. A thread's terms from `count` on are absent.
// `scratch` has room for three numbers for each warp.
template <class T, int items>
__device__ __forceinline__ TeamScan<T> scan_sorted(LockStepTeam& team, Equation<T> equation,
                                                   Prefix<T> before, const Term<T> (&terms)[items],
                                                   int count, SharedArray<T> scratch) {
  const auto for_each_term = [&](auto body) {
#pragma unroll
    for (int i = 0; i < items; ++i) {
      if (i % 4 == 0 && i >= count) break;
      body(terms[i]);
    }
  };
  const auto from_below = [](Prefix<T> own, int distance) {
    return Prefix<T>{__shfl_up_sync(~0U, own.key, distance),
                     __shfl_up_sync(~0U, own.slope, distance),
                     __shfl_up_sync(~0U, own.moment, distance)};
  };

  Prefix<T> total{0};
  if (team.size() > 1) {
    Prefix<T> own{terms[0].key};
    for_each_term([&](Term<T> term) { own = own.then({term.key, term.slope}); });
    const int lane = team.rank() % 32;
#pragma unroll 1
    for (int distance = 1; distance < min(team.size(), 32); distance *= 2) {
      const Prefix<T> earlier = from_below(own, distance);
      if (lane >= distance) own = earlier.then(own);
    }
    if (team.size() > 32) {
      if (lane == 31) {
        const SharedArray<T> slot = scratch + 3 * (team.rank() / 32);
        slot.set(0, own.key);
        slot.set(1, own.slope);
        slot.set(2, own.moment);
      }
      team.sync();
#pragma unroll 1
      for (int warp = 0; warp < team.size() / 32; ++warp) {
        if (warp > 0 && warp == team.rank() / 32) before = before.then(total);
        total = total.then({scratch[3 * warp], scratch[3 * warp + 1], scratch[3 * warp + 2]});
      }
    }
    const Prefix<T> earlier = from_below(own, 1);
    if (lane > 0) before = before.then(earlier);
  }

  Scan<T> scan(equation, before);
  for_each_term([&](Term<T> term) { scan.add(term); });

  // The first thread that met an inactive term has the answer, or else the last.
  const T first_closed = -team.max(static_cast<T>(scan.is_open() ? -team.size() : -team.rank()));
  const bool answers = team.rank() == min(static_cast<int>(first_closed), team.size() - 1);
  const Solution<T> own = scan.solution();
  const auto broadcast = [&](T one, T other) {
    return team.sum(answers ? ActiveSums<T>{one, other} : ActiveSums<T>{});
  };
  const auto [pivot, offset] = broadcast(own.t.pivot, own.t.offset);
  const auto [mass, slope] = broadcast(own.mass, own.active_slope);
  return {{{pivot, offset}, mass, slope}, first_closed == static_cast<T>(team.size()), total};
}

}  // namespace batchprox::cuda
