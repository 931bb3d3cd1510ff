// The paper's method for a row: a bitonic sorting network in registers, and then the scan.
#pragma once

#include "cuda/prox/row.cuh"
#include "cuda/prox/scan.cuh"

namespace batchprox::cuda {

// Sorts a team's terms into falling keys, with thread r holding the r-th run. Every comparison puts
// the larger key first, so absent terms stay at the end, and a team need not be a power of two.
template <class T, bool weighted, int items>
class SortingNetwork {
 public:
  Term<T> terms[items];

  // `exchange` is shared memory with room for two packs for each thread of a team wider than a
  // warp.
  __device__ SortingNetwork(const LockStepTeam& team, SharedArray<T> exchange)
      : team_(team), exchange_(exchange) {}

  // A thread's terms from `count` on are absent.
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
  static constexpr int width = pack_width<T>;

  template <int mask>
  __device__ __forceinline__ void order_pairs() {
#pragma unroll
    for (int i = 0; i < items; ++i) {
      if (i < (i ^ mask)) order_terms<weighted>(terms[i], terms[i ^ mask]);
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
    const T sign = partner >= team_.size() ? T{0} : partner > team_.rank() ? T{1} : T{-1};
    const auto keep = [&](Term<T>& own, T key, T slope) {
      const bool takes = (key - own.key) * sign > 0;
      own = {takes ? key : own.key, weighted && takes ? slope : own.slope};
    };
    if (mask < 32) {
#pragma unroll
      for (Term<T>& own : terms) {
        keep(own, __shfl_xor_sync(~0U, own.key, mask),
             weighted ? __shfl_xor_sync(~0U, own.slope, mask) : T{1});
      }
      return;
    }
    const SharedArray<T> keys = exchange_;
    const SharedArray<T> slopes = keys + width * team_.size();
    const int from = min(partner, team_.size() - 1);
#pragma unroll
    for (int i = 0; i < items; i += width) {
      Pack<T, width> key;
      Pack<T, width> slope;
      for (int k = 0; k < width; ++k) {
        key.at[k] = terms[i + k].key;
        slope.at[k] = terms[i + k].slope;
      }
      keys.set(width * team_.rank(), key);
      if (weighted) slopes.set(width * team_.rank(), slope);
      __syncthreads();
      key = keys.template pack<width>(width * from);
      if (weighted) slope = slopes.template pack<width>(width * from);
      __syncthreads();
      for (int k = 0; k < width; ++k) keep(terms[i + k], key.at[k], slope.at[k]);
    }
  }

  const LockStepTeam& team_;
  SharedArray<T> exchange_;
};

// Solves a row that has at most `items` blocks for each thread of its team.
template <int items, class T, bool weighted>
__device__ __forceinline__ Solution<T> sort_and_scan(
    const Row<T, Hinge, weighted, Loops::general>& row, Equation<T> equation, T scale) {
  constexpr int width = pack_width<T>;
  LockStepTeam& team = row.team();
  const SharedArray<T> exchange = row.memory() + row.layout().exchange;
  SortingNetwork<T, weighted, items> network(team, exchange);
  for (Term<T>& term : network.terms) term = {-infinity<T>, 1};
  // Registers have no run-time index, so each new pack pushes the others along.
  int count = 0;
#pragma unroll 1
  for (int first = 0; first < row.blocks(); first += width * team.size(), count += width) {
#pragma unroll
    for (int i = items - 1; i >= width; --i) network.terms[i] = network.terms[i - width];
#pragma unroll
    for (int k = 0; k < width; ++k) {
      const int i = first + k * team.size() + team.rank();
      network.terms[k] = {-infinity<T>, 1};
      if (i < row.blocks()) network.terms[k] = row.rule().term(row.block(i), scale);
    }
  }
  BATCHPROX_ASSERT(count <= items);
  network.sort(count);
  const int present = team.size() == 1 ? row.blocks() : items;
  return scan_sorted(team, equation, {0}, network.terms, present, exchange).solution;
}

// The solver of Method::sort, for on_chip.cuh.
struct SortAndScan {
  static constexpr bool differentiates = false;
  template <class T>
  static constexpr Loops loops = Loops::general;

  template <class T, bool weighted>
  __device__ __forceinline__ static Outcome<T> solve(Row<T, Hinge, weighted, Loops::general>& row,
                                                     Parameters<T> parameters) {
    const AnyRule<Hinge> rule = row.rule();
    const auto find = [&](auto& streamed, const Goal<T>& goal) {
      // Long blocks bring many threads to a row, and leave each of them few terms.
      constexpr int few = policy::cuda::few_sorted_items;
      const bool has_few = row.layout().blocks <= few * row.team().size();
      const Solution<T> solution =
          has_few ? sort_and_scan<few>(row, goal.equation, streamed.scale)
                  : sort_and_scan<sorted_items<T>>(row, goal.equation, streamed.scale);
      return checked(solution);
    };
    const Outcome<T> outcome = solve_examined(rule, parameters, row, examine<T>(rule, row),
                                              row.blocks() > 0, Status::overflow, find);
    row.team().sync();
    return outcome;
  }
};

}  // namespace batchprox::cuda
