// The kernel for problems that fit on chip: one read of the inputs and one write of the result,
// for the prox and for its derivatives, from a thread for each problem to a thread block for each.
#pragma once

#include "cuda/launch.cuh"
#include "cuda/prox/launches.hpp"
#include "cuda/prox/row.cuh"

namespace batchprox::cuda {

template <class Solver, class T, class Family, bool weighted>
__device__ __forceinline__ void finish_row(const OnChip<T>& work, Row<T, Family, weighted>& row,
                                           T* tile, bool differentiates) {
  const Batch<T>& batch = work.batch;
  const Derivative<T>& derivative = work.derivative;
  const Parameters<T> parameters = batch.parameters(row.problem());
  const Outcome<T> outcome = differentiates && derivative.saved != nullptr
                                 ? restore(derivative.saved + row.problem() * saved_per_problem)
                                 : Solver::solve(row, parameters, tile);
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
  row.template write_results<Solver::is_quick>(outcome);
}

// Each row of the grid has a layout, and the problems that go with it.
template <class Solver, class T, class Family, bool weighted>
__global__ void __launch_bounds__(policy::cuda::most_threads)
    solve_on_chip(const __grid_constant__ OnChip<T> work) {
  using Rule = AnyRule<Family>;
  const Batch<T>& batch = work.batch;
  const TileLayout& layout = work.parts[blockIdx.y].layout;
  const Selection& selection = work.parts[blockIdx.y].selection;
  const bool differentiates = Solver::is_quick && work.differentiates;
  const bool has_norms = Rule::signature().blocks && batch.dim > 1;

  __shared__ TeamStorage storage;
  const LockStepTeam owners(layout.owners);
  LockStepTeam team(layout.team, &storage);
  const int team_shift = 32 - __clz(layout.team - 1);
  const int teams = max(layout.owners >> team_shift, 1);

  const Index selected = selection.size();
  const int rows = layout.tiles * layout.rows;
  for (Index at = Index{blockIdx.x} * rows + Tile<T>::number(layout) * layout.rows;
       owners.any(at < selected); at += Index{gridDim.x} * rows) {
    const Index problem = selection[smaller(at, selected - 1)];
    const Extent extent = batch.extent(problem);
    const Tile<T> tile{
        batch,
        layout,
        owners,
        Tile<T>::memory_of(layout),
        {problem, extent.first, 0, 0,
         static_cast<int>(clamped<Index>(selected - at, 0, layout.rows)),
         static_cast<int>(extent.blocks), has_norms ? static_cast<int>(batch.dim) : 1}};
    tile.load();
    if (has_norms) {
      tile.blocks().measure();
      owners.sync();
      if (differentiates) {
        tile.blocks().normalise();
        owners.sync();
      }
    }

#pragma unroll 1
    for (int i = owners.rank() >> team_shift; team.any(i < tile.window.rows); i += teams) {
      Row<T, Family, weighted> row(tile, i, team);
      finish_row<Solver>(work, row, tile.memory, differentiates);
    }
    owners.sync();

    if (has_norms) {
      differentiates ? tile.blocks().respond() : tile.blocks().scale();
      owners.sync();
    }
    void* const out = differentiates ? work.derivative.response : batch.y;
    const bool plus_center = !differentiates && !is_bounded<Rule> && batch.center;
    if (out != nullptr) tile.store(out, differentiates ? layout.direction : 0, plus_center);
    owners.sync();
  }
}

template <class Solver, class T, class Family>
void launch_on_chip(StreamHandle stream, const OnChip<T>& work, Index grid) {
  auto* kernel = solve_on_chip<Solver, T, Family, false>;
  if constexpr (AnyRule<Family>::signature().weights) {
    if (work.batch.weights) kernel = solve_on_chip<Solver, T, Family, true>;
  }
  std::size_t shared_bytes = 0;
  for (int i = 0; i < work.part_count; ++i) {
    const TileLayout& layout = work.parts[i].layout;
    shared_bytes = larger(shared_bytes, sizeof(T) * layout.size * layout.tiles);
  }
  launch_kernel("the prox", kernel,
                {dim3(grid_for(grid), work.part_count), dim3(work.parts[0].layout.threads),
                 shared_bytes, stream},
                work);
}

}  // namespace batchprox::cuda
