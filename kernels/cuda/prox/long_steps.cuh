// The kernel for long problems. It runs one step on all of them, or takes each through several. A
// problem has the same bits either way.
#pragma once

#include "cuda/prox/long_search.cuh"
#include "cuda/prox/segments.cuh"

namespace batchprox::cuda {

template <class T, class Family>
__global__ void __launch_bounds__(policy::cuda::problem_threads, 2)
    take_steps(const __grid_constant__ LongWork<T> work, Step first, Step last,
               const __grid_constant__ TileLayout layout) {
  __shared__ TeamStorage storage;
  // A lone pass has no use for a place, and takes the outer loop once.
  const bool by_problem = first != last || !is_pass(first);
#pragma unroll 1
  for (Index place = blockIdx.x; place < (by_problem ? work.selection.size() : gridDim.x);
       place += gridDim.x) {
#pragma unroll 1
    for (Step step = first; step <= last; step = Step{static_cast<int>(step) + 1}) {
      if (is_pass(step)) {
        const Index each = work.segments.in_each;
        // A pass that writes goes backwards, to start on what the one before it left in the cache.
        for_each_segment<Family>(work,
                                 by_problem ? SegmentShare{place * each, each, 1, 0}
                                            : SegmentShare::of_grid(work.segments),
                                 step == Step::results || step == Step::responses,
                                 [&](const auto& problem, Index segment, auto span) {
                                   pass_over_segment(step, layout, problem, segment, span);
                                 });
      } else {
        LockStepTeam team(policy::cuda::problem_threads, &storage, thread_number());
        LongProblem<T, Family> problem{work, team, place};
        step == Step::sample ? sample_problem(problem) : solve_problem(problem);
      }
      if (by_problem) __syncthreads();
    }
  }
  await_copies();
}

template <class T>
void launch_steps(StreamHandle stream, const LongWork<T>& work, Step first, Step last,
                  const TileLayout& layout, std::size_t shared_bytes) {
  const LaunchConfig config = first == last && is_pass(first)
                                  ? over_segments(stream, work, layout.tiles, shared_bytes)
                                  : over_problems(stream, work, shared_bytes);
  with_family(work.batch.kind, [&]<class Family>(AnyRule<Family> /*rule*/) {
    launch_kernel("the prox of long problems", take_steps<T, Family>, config, work, first, last,
                  layout);
  });
}

}  // namespace batchprox::cuda
