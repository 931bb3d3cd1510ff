// The direct kernels for longer rows: several lanes, or a thread block, take each. The terms fill
// the registers, so the results come from a second reading of the row, which is still in the cache.
#pragma once

#include <algorithm>

#include "cuda/prox/direct_row.cuh"

namespace batchprox::cuda {

// Writes the results of the row's first `end` blocks. Returns the largest of their sizes, where the
// batch watches for overflow.
template <class Stored, class Rule, class Family, bool weighted>
__device__ __forceinline__ float write_results(const Rule& rule,
                                               const DirectRow<Family, weighted>& row, int end,
                                               const Solution<float>& solution,
                                               Alignment alignment) {
  constexpr int width = pack_width<float>;
  constexpr int depth = 2;
  const LockStepTeam& team = row.team();
  const Stored* const x = row.template x<Stored>();
  Stored* const y = row.template y<Stored>();
  float largest = 0;

  // The packs from `head` to `tail` are aligned in y, and so in x.
  const int head = min(-misalignment(y, sizeof(Stored)) & (width - 1), end);
  const int tail = head + ((end - head) & -width);
  const int stride = team.size() * width;
#pragma unroll 1
  for (int i = head + team.rank() * width; i < tail; i += depth * stride) {
    BlockPack blocks[depth];
    for (int j = 0; j < depth; ++j) {
      const int start = i + j * stride;
      const int valid = j == 0 ? width : tail - start;
      FloatPack weights{};
      FloatPack center{};
      if (weighted) weights = load_pack(advanced(row.weights(), start), alignment.weights, valid);
      if (row.has_center())
        center = load_pack(advanced(row.template center<Stored>(), start), alignment.center, valid);
      blocks[j] = row.blocks_of(load_pack(advanced(x, start), true, valid), weights, center);
    }
    for (int j = 0; j < depth; ++j) {
      const int start = i + j * stride;
      const FloatPack results = results_of(rule, blocks[j], solution);
      StoredPack<Stored, true>(results).store(advanced(y, start), tail - start);
      if (row.batch.watch_overflow && start < tail) {
        for (const float result : results.at) largest = larger(largest, std::abs(result));
      }
    }
  }

  // The few blocks at either end go singly.
#pragma unroll 1
  for (int single = team.rank(); single < head + end - tail; single += team.size()) {
    const int i = single < head ? single : tail + (single - head);
    const float result = whole_result(rule, row.template block<Stored>(i), solution);
    y[i] = narrow<Stored>(result);
    largest = larger(largest, std::abs(result));
  }
  return largest;
}

// A team that is not `present` only keeps step.
template <int fewest, class Family, bool weighted>
__device__ __forceinline__ void solve_row(const DirectRow<Family, weighted>& row, bool present,
                                          const TileLayout& layout, Alignment alignment,
                                          TeamStorage* storage) {
  using Own = OwnPacks<float, fewest, packs_per_thread<float, Family, weighted>>;
  const Batch<float>& batch = row.batch;
  LockStepTeam& team = row.team();
  const int team_size = team.size();
  __builtin_assume(team_size > 1);
  const Own own(team, layout.round_of, row.blocks);
  const DirectInputs<Family, weighted, Own> inputs(row, own, alignment.rows);
  RegisterTerms<Family, weighted, Own> terms(row.rule(), team, own, inputs, layout.peak_passes);
  const Attempt<float> attempt =
      terms.solve(row.rule(), batch.parameters(row.problem), present, row.blocks);

  // Where y is x, a thread overwrites what others have read.
  team.sync();
  const float largest = row.rule().visit([&](auto rule) {
    return with_stored_type<float>(batch.storage, [&]<class Stored>(Stored /*type*/) {
      return write_results<Stored>(rule, row, attempt.found ? row.blocks : 0, attempt.solution,
                                   alignment);
    });
  });
  if (batch.wants_more) row.report({attempt.solution}, largest, attempt.found);

  const bool is_left = present && !attempt.found;
  if (team.any(is_left)) {
    finish_carefully<Family, weighted>(batch, row.problem, row.first, is_left ? row.blocks : 0,
                                       team_size, storage);
  }
}

__device__ inline unsigned teams_in_thread_block(const TileLayout& layout) {
  return max(policy::cuda::direct_threads >> layout.team_shift, 1);
}

// A row gets more threads only when fewer would overflow, so it fills over half of what its team
// holds. These rounds of packs then need no test.
template <class Family, bool weighted>
inline constexpr int fewest_rounds = std::min<int>(packs_per_thread<float, Family, weighted>,
                                                   policy::cuda::lane_bytes / sizeof(FloatPack)) /
                                         2 +
                                     1;

// For a uniform batch.
template <class Family, bool weighted>
__global__ void __launch_bounds__(policy::cuda::most_threads, 1)
    solve_in_teams(const __grid_constant__ OnChip<float> work, Alignment alignment) {
  __shared__ TeamStorage storage;
  const TileLayout& layout = work.layout;
  LockStepTeam team(layout.team, &storage);
  const Index start = Index{blockIdx.x} * teams_in_thread_block(layout);
  const Index place = start + (threadIdx.x >> layout.team_shift);
  const bool present = place < work.batch.problems;
  if (!team.any(present)) return;
  // Every team must have the rounds that it counts on, so one with no row reads the last. That row
  // is in the same warp, whose teams all read before any writes.
  const Index problem = present ? place : work.batch.problems - 1;
  const DirectRow<Family, weighted> row{work.batch, team, problem, problem * layout.blocks,
                                        layout.blocks};
  solve_row<fewest_rounds<Family, weighted>>(row, present, layout, alignment, &storage);
}

// For the lists of a ragged batch.
template <class Family, bool weighted>
__global__ void __launch_bounds__(policy::cuda::most_threads, 1)
    solve_lists_in_teams(const __grid_constant__ OnChip<float> work, Alignment alignment) {
  __shared__ TeamStorage storage;
  const TileLayout& layout = work.layout;
  const Selection& selection = work.selections[blockIdx.y];
  const unsigned teams = teams_in_thread_block(layout);
  __builtin_assume(!alignment.rows);
#pragma unroll 1
  for (Index start = Index{blockIdx.x} * teams; start < selection.size();
       start += Index{gridDim.x} * teams) {
    LockStepTeam team(layout.team, &storage, thread_number());
    const Index place = start + (thread_number() >> layout.team_shift);
    const bool present = place < selection.size();
    const Index problem = selection[present ? place : start];
    const Extent extent = work.batch.extent(problem);
    const DirectRow<Family, weighted> row{work.batch, team, problem, extent.first,
                                          present ? static_cast<int>(extent.blocks) : 0};
    solve_row<1>(row, present, layout, alignment, &storage);
    team.sync();
  }
}

}  // namespace batchprox::cuda
