// The kernel for problems that fit on chip: one read of the inputs and one write of the result,
// for the prox and for its derivatives, from a thread for each problem to a thread block for each.
#pragma once

#include "cuda/launch.cuh"
#include "cuda/prox/launches.hpp"
#include "cuda/prox/prefetch.cuh"
#include "cuda/prox/row.cuh"

namespace batchprox::cuda {

template <class Solver, class T, class AnyRow>
__device__ __forceinline__ void finish_row(const OnChip<T>& work, AnyRow& row,
                                           bool differentiates) {
  const Batch<T>& batch = work.batch;
  const Derivative<T>& derivative = work.derivative;
  const Parameters<T> parameters = batch.parameters(row.problem());
  const Outcome<T> outcome = differentiates && derivative.saved != nullptr
                                 ? restore(derivative.saved + row.problem() * saved_per_problem)
                                 : Solver::solve(row, parameters);
  if (differentiates) {
    const auto [pulls, term_change] = row.pulls(derivative, parameters.step, outcome);
    const Drift<T> drift = derivative.drift(row.rule(), row.problem(), parameters, outcome, pulls,
                                            term_change, row.leads());
    row.write_responses(derivative, parameters.step, outcome, drift, true);
    return;
  }
  if (batch.wants_more) {
    if (row.leads()) batch.report(row.rule(), row.problem(), outcome);
    if (batch.dual != nullptr || batch.index != nullptr) {
      const int inactive = row.write_dual(outcome);
      if (batch.index != nullptr && row.leads()) batch.index[row.problem()] = inactive;
    }
  }
  row.write_results(outcome);
}

// The tile that starts at place `at` of the selection. Past its end, one with no rows.
template <class T>
__device__ __forceinline__ Tile<T> tile_at(const OnChip<T>& work, Index at, bool has_norms) {
  const Selection& selection = work.selections[blockIdx.y];
  const Index left = selection.size() - at;
  const Index problem = selection[left > 0 ? at : 0];
  const Extent extent = work.batch.extent(problem);
  return {work.batch,
          work.layout,
          {problem, extent.first, 0, 0,
           left > 0 ? static_cast<int>(smaller<Index>(left, work.layout.rows)) : 0,
           static_cast<int>(extent.blocks), has_norms ? static_cast<int>(work.batch.dim) : 1}};
}

template <class Solver, class T, class Family, bool weighted>
__global__ void __launch_bounds__(policy::cuda::most_threads)
    solve_on_chip(const __grid_constant__ OnChip<T> work) {
  __shared__ TeamStorage storage;
  const TileLayout& layout = work.layout;
  const bool differentiates = Solver::differentiates && work.differentiates;
  const bool has_norms = AnyRule<Family>::signature().blocks && work.batch.dim > 1;

  const unsigned rows = layout.tiles * layout.rows;
#pragma unroll 1
  for (Index first = Index{blockIdx.x} * rows; first < work.selections[blockIdx.y].size();
       first += Index{gridDim.x} * rows) {
    const Tile<T> tile = tile_at(work, first + Tile<T>::number(layout) * layout.rows, has_norms);
    tile.load();
    prefetch(tile.owners(), work.prefetch, first);
    if (has_norms) {
      tile.blocks().measure();
      tile.sync();
      if (differentiates) {
        tile.blocks().normalise();
        tile.sync();
      }
    }

    LockStepTeam team(layout.team, &storage, thread_number());
#pragma unroll 1
    for (int i = tile.owners().rank() >> layout.team_shift; team.any(i < tile.window.rows);
         i += layout.teams) {
      Row<T, Family, weighted, Solver::template loops<T>> row(tile, i, team);
      finish_row<Solver>(work, row, differentiates);
    }
    tile.sync();

    if (has_norms) {
      differentiates ? tile.blocks().respond() : tile.blocks().scale();
      tile.sync();
    }
    tile.store();
    tile.sync();
  }
  await_copies();
}

template <class Solver, class T, class Family>
void launch_on_chip(StreamHandle stream, const OnChip<T>& work, Index grid) {
  auto* kernel = solve_on_chip<Solver, T, Family, false>;
  if constexpr (AnyRule<Family>::signature().weights) {
    if (work.batch.weights) kernel = solve_on_chip<Solver, T, Family, true>;
  }
  const TileLayout& layout = work.layout;
  launch_kernel(
      "the prox", kernel,
      {dim3(grid_for(grid), work.selection_count), dim3(layout.threads),
       work.prefetch.shared_bytes(sizeof(T) * layout.size * layout.tiles, layout.threads), stream},
      work);
}

}  // namespace batchprox::cuda
