// A team sorts the terms in its registers, and scans them for the paper's k. CUB's warp and block
// sorts fix their team at compile time, which would take a kernel for each length of row.
#pragma once

#include "batchprox/collectives.cuh"
#include "batchprox/detail/gpu/tile.cuh"

namespace batchprox::detail::gpu {

// A bitonic network, which leaves the keys falling, with thread r holding the r-th run of them.
// Every comparison puts the larger key first, so a team need not be a power of two.
template <class T, bool weighted, int items>
class TeamSort {
 public:
  Term<T> terms[items];

  // `exchange` is shared memory with a pack for each thread of a team that is wider than a warp.
  __device__ TeamSort(const LockStepTeam& team, T* exchange) : team_(team), exchange_(exchange) {}

  // A thread's terms from `count` on have a key of −∞.
  __device__ __forceinline__ void sort(int count) {
    sort_own<2>(count);
#pragma unroll 1
    for (int threads = 2; threads < 2 * team_.size(); threads *= 2) {
      // Each thread meets its mirror image, and then its partners at half the distance each time.
      if ((team_.rank() & threads / 2) != 0) reverse_own();
#pragma unroll 1
      for (int distance = threads / 2; distance > 0; distance /= 2)
        meet(distance == threads / 2 ? threads - 1 : distance);
      merge_own<items / 2>();
    }
  }

 private:
  template <int mask>
  __device__ __forceinline__ void order_pairs() {
#pragma unroll
    for (int i = 0; i < items; ++i) {
      if (i < (i ^ mask)) order_terms(terms[i], terms[i ^ mask], weighted);
    }
  }
  template <int distance>
  __device__ __forceinline__ void merge_own() {
    if constexpr (distance > 0) {
      order_pairs<distance>();
      merge_own<distance / 2>();
    }
  }
  template <int run>
  __device__ __forceinline__ void sort_own(int count) {
    if constexpr (run <= items) {
      if (run > 4 && run / 2 >= count) return;
      order_pairs<run - 1>();
      merge_own<run / 4>();
      sort_own<2 * run>(count);
    }
  }
  __device__ __forceinline__ void reverse_own() {
#pragma unroll
    for (int i = 0; i < items / 2; ++i) {
      const Term<T> term = terms[i];
      terms[i] = terms[items - 1 - i];
      terms[items - 1 - i] = term;
    }
  }

  // Item by item, the earlier of this thread and thread rank ^ mask keeps the larger key.
  __device__ __forceinline__ void meet(int mask) {
    const int partner = team_.rank() ^ mask;
    const bool is_earlier = partner > team_.rank();
    const auto keep = [&](Term<T>& own, T key, T slope) {
      const T kept = is_earlier ? larger(own.key, key) : smaller(own.key, key);
      own = {kept, weighted && kept != own.key ? slope : own.slope};
    };
    if (mask < warp_size) {
#pragma unroll
      for (Term<T>& own : terms) {
        keep(own, __shfl_xor_sync(~0U, own.key, mask),
             weighted ? __shfl_xor_sync(~0U, own.slope, mask) : T{1});
      }
      return;
    }
    // Partners in other warps meet in shared memory, which a pack of terms at a time can fit.
    constexpr int width = pack_width<T> / (weighted ? 2 : 1);
    using Numbers = Pack<T, pack_width<T>>;
    Numbers* const exchange = reinterpret_cast<Numbers*>(exchange_);
#pragma unroll
    for (int i = 0; i < items; i += width) {
      Numbers numbers;
      for (int k = 0; k < width; ++k) {
        numbers.at[k] = terms[i + k].key;
        if constexpr (weighted) numbers.at[width + k] = terms[i + k].slope;
      }
      exchange[team_.rank()] = numbers;
      __syncthreads();
      numbers = exchange[partner < team_.size() ? partner : team_.rank()];
      __syncthreads();
      for (int k = 0; k < width; ++k)
        keep(terms[i + k], numbers.at[k], numbers.at[weighted ? width + k : 0]);
    }
  }

  const LockStepTeam& team_;
  T* exchange_;
};

template <class T>
struct TeamScan {
  Solution<T> solution;
  bool open;        // Every term is active, so later ones may be too.
  Prefix<T> total;  // of these terms, for a team wider than a warp
};

// `before` holds the terms that precede these, if any. A thread's terms from `count` on are absent.
template <class T, int items>
__device__ __forceinline__ TeamScan<T> scan_sorted(LockStepTeam& team, Equation<T> equation,
                                                   Prefix<T> before, const Term<T> (&terms)[items],
                                                   int count) {
  __shared__ T of_warps[most_threads / warp_size][3];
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
        T* const slot = of_warps[team.rank() / 32];
        slot[0] = own.key;
        slot[1] = own.slope;
        slot[2] = own.moment;
      }
      team.sync();
#pragma unroll 1
      for (int warp = 0; warp < team.size() / 32; ++warp) {
        if (warp > 0 && warp == team.rank() / 32) before = before.then(total);
        total = total.then({of_warps[warp][0], of_warps[warp][1], of_warps[warp][2]});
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

}  // namespace batchprox::detail::gpu
