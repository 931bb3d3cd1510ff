// The kernels that join what the segments of a long problem found.
#include "cuda/prox/long_problem.cuh"

namespace batchprox::cuda {
namespace {

using namespace policy::cuda;

template <class T>
__global__ void __launch_bounds__(problem_threads)
    join_blocks(const __grid_constant__ LongWork<T> work) {
  const Index pieces = work.segments.pieces;
  for_each_problem<Hinge>(work, [&](auto& problem) {
    for (Index block = problem.team().rank(); block < problem.extent.blocks;
         block += problem.team().size()) {
      const Index first = problem.first_segment() + block * pieces;
      const T norm = joined_norm(work.piece_norms + first, pieces);
      work.norms[problem.extent.first + block] = norm;
      if (work.along == nullptr) continue;
      const Normaliser<T> unit(norm);
      CompensatedSum<T> along;
      for (Index i = first; i < first + pieces; ++i)
        along.add(
            times(unfold_norm(work.piece_norms[i], unit.gain) * unit.inverse, work.piece_along[i]));
      work.along[problem.extent.first + block] = along.total;
    }
  });
}

template <class T, class Family>
__global__ void __launch_bounds__(problem_threads)
    find_drifts(const __grid_constant__ LongWork<T> work) {
  for_each_problem<Family>(work, [&](LongProblem<T, Family>& problem) {
    LockStepTeam& team = problem.team();
    const Pulls<T>* const pulls = work.pulls + problem.first_segment();
    const Index segments = problem.segments();
    LongSums<T> sums;
    CompensatedSum<T> term_change;
    for (Index i = team.rank(); i < segments; i += team.size()) {
      sums.add(pulls[i].sums);
      term_change.add(pulls[i].term_change);
    }
    const ActiveSums<T> total = team.sum(sums.total());
    const Drift<T> drift = work.derivative.drift(problem.rule(), problem.number,
                                                 problem.parameters(), problem.outcome(), total,
                                                 team.sum(term_change.total), team.rank() == 0);
    if (team.rank() == 0) work.drifts[problem.place] = drift;
  });
}

}  // namespace

template <class T>
void join_pieces(StreamHandle stream, const LongWork<T>& work) {
  launch_kernel("joining the pieces of blocks", join_blocks<T>, over_problems(stream, work), work);
}

template <class T>
void join_pulls(StreamHandle stream, const LongWork<T>& work) {
  with_family(work.batch.kind, [&]<class Family>(AnyRule<Family> /*rule*/) {
    launch_kernel("the derivative", find_drifts<T, Family>, over_problems(stream, work), work);
  });
}

template void join_pieces(StreamHandle, const LongWork<float>&);
template void join_pieces(StreamHandle, const LongWork<double>&);
template void join_pulls(StreamHandle, const LongWork<float>&);
template void join_pulls(StreamHandle, const LongWork<double>&);

}  // namespace batchprox::cuda
