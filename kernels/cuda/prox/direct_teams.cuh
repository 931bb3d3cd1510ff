// The direct kernels for longer rows: several lanes, or a thread block, take each. The terms fill
// the registers, so the results come from a second reading of the row, which is still in the cache.
#pragma once

#include <algorithm>

#include "cuda/prox/prefetch.cuh"
#include "cuda/prox/stage.cuh"

namespace batchprox::cuda {

// Writes the results of the row's first `end` blocks. Returns the largest of their sizes, where the
// batch watches for overflow.
template <class Stored, class Rule, class Row>
__device__ __forceinline__ float write_results(const Rule& rule, const Row& row, int end,
                                               const Solution<float>& solution) {
  constexpr int width = pack_width<float>;
  // No other call is watched, and the loop is spared the test.
  constexpr bool may_overflow = Rule::signature().may_grow || Row::bounded || Row::centered ||
                                (Row::weighted && sizeof(Stored) == 2);
  const LockStepTeam& team = row.team();
  const Alignment alignment = row.work.alignment;
  const Stored* const x = row.template x<Stored>();
  Stored* const y = row.template y<Stored>();
  float largest = 0;

  // The packs from `head` to `tail` are aligned in y, and so in x.
  const int head = min(-misalignment(y, sizeof(Stored)) & (width - 1), end);
  const int tail = head + ((end - head) & -width);
  struct Inputs {
    StoredPack<Stored, true> x;
    FloatPack weights{};
    FloatPack center{};
  };
  const auto read = [&](int i) {
    Inputs inputs{{advanced(x, i), tail, i}};
    // Unlike x, these are never written, so past the end any pack will do.
    const int other = min(i, tail - width);
    if (Row::weighted)
      inputs.weights = load_pack(advanced(row.start.weights, other), alignment.weights);
    if (row.has_center())
      inputs.center = load_pack(advanced(row.template center<Stored>(), other), alignment.center);
    return inputs;
  };
  const auto write = [&](int i, const Inputs& inputs) {
    const FloatPack results = Row::results(
        rule, row.blocks_of(inputs.x.floats(), inputs.weights, inputs.center), solution);
    StoredPack<Stored, true>(results).store(advanced(y, i));
    if (may_overflow && row.batch.watch_overflow) {
      for (const float result : results.at) largest = larger(largest, std::abs(result));
    }
  };
  // Two packs take turns, so that each is read while the other is worked on.
  const int stride = team.size() * width;
  if (int i = head + team.rank() * width; i < tail) {
    Inputs one = read(i);
    Inputs other = read(i + stride);
#pragma unroll 1
    do {
      write(i, one);
      one = read(i + 2 * stride);
      if (i + stride >= tail) break;
      write(i + stride, other);
      other = read(i + 3 * stride);
      i += 2 * stride;
    } while (i < tail);
  }

  // The few blocks at either end go singly.
#pragma unroll 1
  for (int single = team.rank(); single < head + end - tail; single += team.size()) {
    const int i = single < head ? single : tail + (single - head);
    const float result = Row::result(rule, row.template block<Stored>(i), solution.unscaled());
    *advanced(y, i) = narrow<Stored>(result);
    if (may_overflow) largest = larger(largest, std::abs(result));
  }
  return largest;
}

// A team that is not `present` only keeps step. `Own` is an OwnPacks.
template <class Own, class Row>
__device__ __forceinline__ void solve_row(const Row& row, bool present) {
  const DirectWork& work = row.work;
  const Batch<float>& batch = work.batch;
  LockStepTeam& team = row.team();
  using Inputs = DirectInputs<Row, Own>;
  const Inputs inputs(row);
  if (team.size() > 32) prefetch(team, work.prefetch, blockIdx.x);
  RowSearch<typename Row::Rule, Row::weighted, Inputs> search(
      row.rule(), batch.parameters(row.problem), team, inputs, work.peak_passes);
  const Attempt<float> attempt = search.solve(search.goal(present), row.blocks);

  const bool is_left = present && !attempt.found;
  const bool any_is_left = team.any(is_left);

  // Where y is x, a thread overwrites what others have read.
  team.sync();
  const float largest = row.rule().visit([&](auto rule) {
    return with_stored_type<float>(batch.storage, [&]<class Stored>(Stored /*type*/) {
      return write_results<Stored>(rule, row, attempt.found ? row.blocks : 0, attempt.solution);
    });
  });
  if (batch.wants_more) row.report({attempt.solution}, largest, attempt.found);
  if (any_is_left) finish_carefully(row, is_left);
}

// For a uniform batch whose rows have from `fewest` to `most` rounds of packs. Its registers are so
// few that a multiprocessor holds `resident` threads. Unless it is `wide`, a team lies within a
// warp.
template <class Row, int fewest, int most, int resident, bool wide = true>
__global__ void __launch_bounds__(resident, 1)
    solve_in_teams(const __grid_constant__ DirectWork work) {
  __shared__ TeamStorage storage;
  const Batch<float>& batch = work.batch;
  const int team_size = work.team;
  __builtin_assume(wide || team_size <= 32);
  LockStepTeam team(team_size, &storage);
  const Stage stage(work, (threadIdx.x & ~31U) >> work.team_shift);
  if (stage.first() >= static_cast<int>(batch.problems)) return;
  stage.load();

  // Every team must have the rounds that it counts on, so one with no row reads the last. That row
  // is in the same warp, whose teams all read before any writes.
  const int place = blockIdx.x * work.block_rows + (threadIdx.x >> work.team_shift);
  const int problem = min(place, static_cast<int>(batch.problems) - 1);
  const bool present = place == problem;
  const auto blocks = static_cast<int>(batch.blocks);
  const Row row{work, team, problem, stage.start_of(problem), blocks};
  solve_row<OwnPacks<float, fewest, most>>(row, present);
  stage.store();
  await_copies();
}

// For the lists of a ragged batch.
template <class Row>
__global__ void __launch_bounds__(policy::cuda::most_threads, 1)
    solve_lists_in_teams(const __grid_constant__ DirectWork work) {
  __shared__ TeamStorage storage;
  const Selection& selection = work.selections[blockIdx.y];
  const unsigned teams = work.block_rows;
  const int team_size = work.team;
  __builtin_assume(!work.alignment.rows && team_size > 1 && work.prefetch.problems == 0);
#pragma unroll 1
  for (Index start = Index{blockIdx.x} * teams; start < selection.size();
       start += Index{gridDim.x} * teams) {
    LockStepTeam team(team_size, &storage, thread_number());
    const Index place = start + (thread_number() >> work.team_shift);
    const bool present = place < selection.size();
    const Index problem = selection[present ? place : start];
    const Batch<float>& batch = work.batch;
    const auto [first, blocks] = batch.extent(problem);
    const RowStart row_start{static_cast<const char*>(batch.x) + first * work.element_bytes,
                             batch.weights.data + batch.weights.start(first),
                             static_cast<const char*>(batch.center.data) +
                                 batch.center.start(first) * work.element_bytes};
    const Row row{work, team, problem, row_start, present ? static_cast<int>(blocks) : 0};
    constexpr int packs =
        items_in_registers<float, typename Row::Family>(Row::weighted) / pack_width<float>;
    solve_row<OwnPacks<float, 1, packs>>(row, present);
    team.sync();
  }
}

}  // namespace batchprox::cuda
