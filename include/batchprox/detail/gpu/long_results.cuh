// The results or derivatives of long problems whose outcomes are known, a segment at a time.
#pragma once

#include "batchprox/detail/gpu/long_problem.cuh"

namespace batchprox::detail::gpu {

// A derivative first sums its pulls over the whole problem, and then responds.
enum class Pass : std::uint8_t { results, pulls, responses };

template <class Call>
__device__ __forceinline__ auto outcome_of(const LongProblem<Call>& problem) {
  const auto* const saved = problem.work.call.derivative.saved;
  return saved != nullptr ? restore(saved + problem.problem * saved_per_problem)
                          : problem.work.outcomes[problem.place];
}

template <class Call, class AnyRow>
__device__ __forceinline__ void finish_row(const LongProblem<Call>& problem, Index segment,
                                           const AnyRow& row, Pass pass) {
  const LongWork<Call>& work = problem.work;
  const auto& batch = work.call.batch;
  const auto outcome = outcome_of(problem);
  if constexpr (Call::may_differentiate) {
    if (pass == Pass::responses)
      return row.write_responses(problem.parameters(), outcome, work.drifts[problem.place]);
    if (pass == Pass::pulls) {
      const auto pulls = row.pulls(problem.parameters(), outcome);
      if (row.leads()) work.pulls[segment] = pulls;
      return;
    }
  }
  if (batch.dual != nullptr || batch.index != nullptr) {
    const int inactive = row.write_dual(outcome);
    if (batch.index != nullptr && row.leads())
      atomicAdd(reinterpret_cast<unsigned long long*>(batch.index + problem.problem), inactive);
  }
  row.write_results(outcome);
}

template <class Call>
__device__ __forceinline__ void finish_segment(const LongWork<Call>& work, Index segment,
                                               Pass pass) {
  const auto problem = LongProblem<Call>::with_segment(work, segment);
  const Tile<Call> tile(work.call, work.layout, problem.window(segment));
  tile.load();
  if (work.call.has_blocks()) tile.measure();
  LockStepTeam warp(warp_size);
  with_row(tile, warp, problem.row(tile.window),
           [&](auto row) { finish_row(problem, segment, row, pass); });
  __syncwarp();
  if (pass == Pass::pulls) return;
  if (work.call.has_blocks()) tile.scale();
  tile.store();
}

// Most segments may be written already, so a warp looks at 32 of its own at once.
template <class Call>
__global__ void __launch_bounds__(warp_size, 16)
    finish_segments(const __grid_constant__ LongWork<Call> work, Pass pass) {
  const Index segments = work.segments();
#pragma unroll 1
  for (Index first = blockIdx.x; first < segments; first += Index{gridDim.x} * warp_size) {
    const Index own = first + Index{gridDim.x} * threadIdx.x;
    const bool is_open = own < segments && !(work.writes_early && work.summaries[own].is_settled);
#pragma unroll 1
    for (unsigned open = __ballot_sync(~0U, is_open); open != 0; open &= open - 1) {
      const Index segment = first + Index{gridDim.x} * (__ffs(static_cast<int>(open)) - 1);
      finish_segment(work, segment, pass);
    }
  }
}

template <class Call>
__global__ void join_pulls(const __grid_constant__ LongWork<Call> work) {
  using T = typename Call::T;
  for_each_problem(work, [&](const LongProblem<Call>& problem, LockStepTeam& team) {
    LongSums<T> sums;
    LongSums<T> of_step;
    CompensatedSum<T> term_change;
    for (Index i = team.rank(); i < problem.segments(); i += team.size()) {
      const Pulls<T> part = work.pulls[problem.first_segment + i];
      sums.add(part.sums);
      of_step.add(part.of_step);
      term_change.add(part.term_change);
    }
    const ActiveSums<T> all = team.sum(sums.total());
    const ActiveSums<T> step_pulls = team.sum(of_step.total());
    const Drift<T> drift = work.call.derivative.drift(
        work.call.rule, problem.problem, problem.parameters(), outcome_of(problem), all,
        team.sum(term_change.total), team.rank() == 0, step_pulls);
    if (team.rank() == 0) work.drifts[problem.place] = drift;
  });
}

template <class Call>
void finish_long(StreamHandle stream, LongWork<Call>& work, Arena& arena, const Limits& limits) {
  using T = typename Call::T;
  const auto run = [&](Pass pass) {
    launch_kernel("the pass over the segments", finish_segments<Call>,
                  over_segments(stream, work, limits, work.writes_early), work, pass);
  };
  if constexpr (Call::may_differentiate) {
    if (work.call.differentiates) {
      work.pulls = arena.take<Pulls<T>>(work.most_segments);
      work.drifts = arena.take<Drift<T>>(work.most_problems);
      if (arena.only_counts()) return;
      run(Pass::pulls);
      launch_kernel("the sum of the pulls", join_pulls<Call>,
                    over_problems(stream, work, limits, 128), work);
      return run(Pass::responses);
    }
  }
  if (!arena.only_counts()) run(Pass::results);
}

}  // namespace batchprox::detail::gpu
