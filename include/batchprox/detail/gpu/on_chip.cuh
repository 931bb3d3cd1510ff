// The kernel for problems that fit on chip. It reads the inputs once and writes the results once,
// for the prox and for its derivatives, with anything from a thread to a thread block for each
// problem.
#pragma once

#include "batchprox/collectives.cuh"
#include "batchprox/detail/gpu/rows.cuh"

namespace batchprox::detail::gpu {

// The default method: the rule's own search, by the collective.
struct Searching {
  static constexpr bool may_differentiate = true;
  template <class Call, bool weighted>
  BATCHPROX_HD static constexpr Capacity capacity() {
    using T = typename Call::T;
    constexpr bool bounded = is_bounded<typename Call::Rule>;
    // Doubles and bounds each need more registers.
    constexpr int widest_teams[] = {most_threads, most_roomy_threads, most_threads / 2};
    return {held_terms<T, weighted, bounded>,
            widest_teams[(sizeof(T) == 8 ? 1 : 0) + (bounded ? 1 : 0)], 0};
  }

  template <class Call, bool weighted, class T>
  __device__ __forceinline__ static Outcome<T> solve(const Call& call, Row<Call, weighted>& row,
                                                     Parameters<T> parameters) {
    using Prox = TeamProx<typename Call::Rule, T, capacity<Call, weighted>().items, LockStepTeam>;
    return Prox(row.team(), call.rule).solve(row, parameters, row.blocks() > 0);
  }
};

template <class Call>
struct OnChip {
  Call call;
  TileLayout layout;
  RaggedState ragged;
};

template <class Method, class Call, bool weighted>
__device__ __forceinline__ void solve_row(const Call& call, Row<Call, weighted>& row) {
  using T = typename Call::T;
  const Batch<T>& batch = call.batch;
  const Derivative<T>& derivative = call.derivative;
  const Index problem = row.problem();
  const Parameters<T> parameters = batch.parameters(problem);
  const Outcome<T> outcome = call.has_direction() && derivative.saved != nullptr
                                 ? restore(derivative.saved + problem * saved_per_problem)
                                 : Method::solve(call, row, parameters);
  if constexpr (Call::may_differentiate && Method::may_differentiate) {
    if (call.differentiates) {
      const auto [sums, term_change, of_step] = row.pulls(parameters, outcome);
      const Drift<T> drift = derivative.drift(call.rule, problem, parameters, outcome, sums,
                                              term_change, row.leads(), of_step);
      __syncthreads();
      return row.write_responses(parameters, outcome, drift);
    }
  }
  if (batch.wants_more) {
    if (row.leads()) batch.report(call.rule, problem, outcome);
    if (batch.dual != nullptr || batch.index != nullptr) {
      const int inactive = row.write_dual(outcome);
      if (batch.index != nullptr && row.leads()) batch.index[problem] = inactive;
    }
  }
  // The results replace blocks that other threads have read.
  __syncthreads();
  row.write_results(outcome);
}

// Gives NaN to the blocks that no sound problem owns, so that they cannot pass for results. A
// thread fills the gap before its problem.
template <class Call>
__device__ __forceinline__ void fill_unowned(const Call& call, const bool* sound) {
  using T = typename Call::T;
  const Batch<T>& batch = call.batch;
  const Derivative<T>& derivative = call.derivative;
  for (Index problem = Index{blockIdx.x} * blockDim.x + threadIdx.x; problem <= batch.problems;
       problem += Index{gridDim.x} * blockDim.x) {
    if (problem < batch.problems && !sound[problem]) continue;
    Index earlier = problem;
    while (earlier > 0 && !sound[earlier - 1]) --earlier;
    const Index end = problem < batch.problems ? batch.offsets[problem] : batch.blocks;
    for (Index block = earlier > 0 ? batch.offsets[earlier] : 0; block < end; ++block) {
      const auto fill = [&](T* array) {
        if (array != nullptr) array[block] = not_a_number<T>;
      };
      fill(batch.dual);
      fill(derivative.weight_gradient);
      fill(derivative.lower_gradient);
      fill(derivative.upper_gradient);
#pragma unroll 1
      for (Index i = block * batch.dim; i < (block + 1) * batch.dim; ++i) {
        if (batch.y != nullptr || call.iterates)
          call.mover.write(batch, batch.y, i, not_a_number<T>);
        if (derivative.response != nullptr)
          call.mover.write(batch, derivative.response, i, not_a_number<T>);
      }
    }
  }
}

template <class Method, class Call, bool weighted>
__global__ void __launch_bounds__(Method::template capacity<Call, weighted>().widest_team, 1)
    solve_on_chip(const __grid_constant__ OnChip<Call> work) {
  __shared__ TeamStorage storage;
  const auto& [call, layout, ragged] = work;
  const Index problems = call.batch.problems;
  constexpr int items = Method::template capacity<Call, weighted>().items;

  for (Index share = Index{blockIdx.x} * layout.rows; share < problems;
       share += Index{gridDim.x} * layout.rows) {
    const Index end = smaller(share + layout.rows, problems);
    for (Index first = share; first < end;) {
      Rows rows(call.batch, layout, ragged, items, first, end);
      first += max(rows.problems(), 1);
      if (rows.window().blocks == 0) continue;

      const Tile<Call> tile(call, layout, rows.window());
      tile.load();
      if (call.has_blocks()) tile.measure();
      for (RowPlace place; rows.next(place);) {
        LockStepTeam team(place.team, &storage);
        Row<Call, weighted> row(tile, team, place);
        solve_row<Method>(call, row);
        __syncthreads();
      }
      if (call.has_blocks()) tile.scale();
      tile.store();
    }
  }
  if (ragged.counts != nullptr && ragged.counts->has_faults) fill_unowned(call, ragged.sound);
}

}  // namespace batchprox::detail::gpu
