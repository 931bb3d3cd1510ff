// Chooses the kernels for a call, by its shape. The same code, with an arena that only counts,
// answers the workspace query.
#pragma once

#include "batchprox/detail/gpu/long_results.cuh"
#include "batchprox/detail/gpu/long_search.cuh"
#include "batchprox/detail/gpu/on_chip.cuh"
#include "batchprox/detail/gpu/wide_blocks.cuh"

namespace batchprox::detail::gpu {

template <class Call>
struct OnChipKernel {
  void (*function)(OnChip<Call>);
  Capacity capacity;
};

template <class Method, class Call>
OnChipKernel<Call> on_chip_kernel(const Call& call) {
  if constexpr (Call::Rule::signature().weights) {
    if (call.is_weighted())
      return {solve_on_chip<Method, Call, true>, Method::template capacity<Call, true>()};
  }
  return {solve_on_chip<Method, Call, false>, Method::template capacity<Call, false>()};
}

// A method's way to find the thresholds of a call.
template <class Call>
struct Solver {
  OnChipKernel<Call> on_chip;
  void (*of_long_problems)(StreamHandle, LongWork<Call>&, Arena&, const Limits&);
  int most_long_dim;  // Above it, a long problem is solved on its norms.
};

template <class Call>
Solver<Call> searching(const Call& call) {
  return {on_chip_kernel<Searching>(call), search_long<Call>, most_narrow_dim};
}

template <class Call>
struct Dispatch {
  using T = typename Call::T;

  StreamHandle stream;
  const Solver<Call>& solver;
  const Limits& limits;
  Arena& arena;

  void run(const Call& call) const {
    const Batch<T>& batch = call.batch;
    const bool is_ragged = batch.offsets != nullptr;
    if (!is_ragged && batch.blocks == 0) return check_offsets<T>(stream, call, {}, arena);
    const bool are_wide = batch.dim > solver.most_long_dim;
    if (is_ragged) return are_wide ? run_wide(call) : run_ragged(call);
    if (const auto layout = plan_on_chip<T>(call, solver.on_chip.capacity, limits))
      return run_on_chip({call, *layout, {}});
    if (are_wide) return run_wide(call);
    const TileLayout layout = plan_segment<T>(call);
    const Index in_each = divide_up(batch.blocks, layout.capacity);
    run_long({call, layout, {}, batch.problems, batch.problems * in_each, in_each});
  }

 private:
  [[nodiscard]] unsigned grid_for(Index thread_blocks) const {
    return static_cast<unsigned>(clamped(thread_blocks, 1, limits.most_grid));
  }

  void run_on_chip(const OnChip<Call>& work) const {
    if (arena.only_counts()) return;
    const TileLayout& layout = work.layout;
    launch_kernel("the prox", solver.on_chip.function,
                  {grid_for(divide_up(work.call.batch.problems, layout.rows)),
                   static_cast<unsigned>(layout.threads), layout.bytes<T>(), stream},
                  work);
  }

  void run_long(LongWork<Call> work) const {
    work.outcomes = arena.take<Outcome<T>>(work.most_problems);
    solver.of_long_problems(stream, work, arena, limits);
    finish_long(stream, work, arena, limits);
  }

  void run_ragged(const Call& call) const {
    const Batch<T>& batch = call.batch;
    const TileLayout tile = plan_ragged<T>(call, solver.on_chip.capacity.items);
    const TileLayout segment = plan_segment<T>(call);
    const Index most_long = smaller(batch.problems, batch.blocks / (tile.capacity + 1));
    const Index most_segments = most_long > 0 ? batch.blocks / segment.capacity + most_long : 0;
    const RaggedState ragged{arena.take<RaggedState::Counts>(1), arena.take<bool>(batch.problems),
                             arena.take<RaggedState::LongProblem>(most_long),
                             arena.take<Index>(most_segments), segment.capacity};
    check_offsets<T>(stream, call, ragged, arena);
    run_on_chip({call, tile, ragged});
    if (most_long > 0) run_long({call, segment, ragged, most_long, most_segments});
  }

  void run_wide(const Call& call) const {
    if constexpr (Call::Rule::signature().blocks) {
      const Index blocks = call.batch.total_blocks();
      const Index pieces = divide_up(call.batch.dim, piece_values<T>);
      const auto along = [&](Index count) {
        return call.differentiates ? arena.take<T>(count) : nullptr;
      };
      const WideNumbers<T> numbers{arena.take<T>(blocks), along(blocks), arena.take<T>(blocks)};
      WideNumbers<T> measured = numbers;
      if (pieces > 1) measured = {arena.take<T>(blocks * pieces), along(blocks * pieces), nullptr};
      const auto pass = [&](bool measures) {
        const WideWork<Call> work{call, plan_wide<T>(call, numbers, measures), pieces, measured};
        launch_kernel("the pass over wide blocks", pass_over_wide_blocks<Call>,
                      {grid_for(work.tiles()), warp_size, work.layout.template bytes<T>(), stream},
                      work, measures);
      };

      if (!arena.only_counts()) pass(/*measures=*/true);
      if (!arena.only_counts() && pieces > 1) {
        launch_kernel("the join of the pieces", join_pieces<T>,
                      {grid_for(divide_up(blocks, warp_size)), warp_size, 0, stream}, measured,
                      numbers, blocks, pieces);
      }
      Call on_norms = call;
      static_cast<Task<T>&>(on_norms) = task_on_norms<T>(call, numbers);
      run(on_norms);
      if (!arena.only_counts()) pass(/*measures=*/false);
    }
  }
};

template <class Call>
std::size_t workspace_size(const Call& call, const Solver<Call>& solver, const Limits& limits) {
  Arena counter;
  Dispatch<Call>{nullptr, solver, limits, counter}.run(call);
  return counter.bytes();
}

template <class Call>
void run(const Cuda& backend, const Call& call, const Solver<Call>& solver, const Limits& limits) {
  const Workspace workspace(backend, workspace_size(call, solver, limits));
  Arena arena = workspace.arena();
  Dispatch<Call>{backend.stream, solver, limits, arena}.run(call);
}

}  // namespace batchprox::detail::gpu
