// The steps that take a long problem as a whole, between the passes over its segments. The search
// is that of common/prox/sample.hpp.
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

// How many samples a problem gets, in whole rounds of the thread block.
template <class AnyTerm>
BATCHPROX_HD int samples_for(Index blocks) {
  constexpr Index most = most_sample_bytes / sizeof(AnyTerm);
  return static_cast<int>(clamped<Index>(blocks / sample_spacing, fewest_samples, most)) /
         fewest_samples * fewest_samples;
}

// A sample's terms in shared memory, as a TermSet. Each thread reads only those that it wrote.
template <class T, class Family>
struct Sample {
  using AnyTerm = typename Family::template Term<T>;
  static constexpr int depth = fewest_samples / problem_threads;

  LockStepTeam& team;
  AnyTerm* terms;
  int count;
  Survey<T> survey = {};
  // The last root that was found in it, if any.
  Threshold<T> hint = {-infinity<T>, 0};

  __device__ __forceinline__ void draw(const LongProblem<T, Family>& problem) {
    const Index spacing = problem.extent.blocks / count;
#pragma unroll 1
    for (int first = team.rank(); first < count; first += depth * team.size()) {
      Block<T> blocks[depth];
#pragma unroll
      for (int k = 0; k < depth; ++k)
        blocks[k] = problem.block(sample_position(first + k * team.size(), spacing));
      problem.rule().visit([&](auto rule) {
#pragma unroll
        for (int k = 0; k < depth; ++k) {
          const AnyTerm term = terms[first + k * team.size()] = rule.term(blocks[k], T{1});
          survey.add_block(rule, blocks[k]);
          survey.add_term(term, true);
        }
      });
    }
  }

  template <class Body>
  __device__ __forceinline__ void for_each(Body body) const {
#pragma unroll 1
    for (int first = team.rank(); first < count; first += depth * team.size()) {
#pragma unroll
      for (int k = 0; k < depth; ++k) body(terms[first + k * team.size()]);
    }
  }

  __device__ __forceinline__ ActiveSums<T> sums_at(Threshold<T> t) {
    ActiveSums<T> sums;
    for_each([&](AnyTerm term) { Family::add(sums, t, term); });
    return team.sum(sums);
  }
  __device__ static bool any(bool condition) { return condition; }

  __device__ __forceinline__ T squared_shares(Threshold<T> t, T unit) {
    T sum = 0;
    for_each([&](AnyTerm term) {
      ActiveSums<T> one;
      Family::add(one, t, term);
      const T share = Family::mass(one, t) * unit;
      sum = multiply_add(share, share, sum);
    });
    return team.sum(sum);
  }
};

template <class T, class Family>
__global__ void __launch_bounds__(problem_threads, 2)
    sample_problems(const __grid_constant__ LongWork<T> work) {
  using AnyTerm = typename Family::template Term<T>;
  extern __shared__ __align__(16) unsigned char shared[];
  for_each_problem<Family>(work, [&](LongProblem<T, Family>& problem) {
    const Index blocks = problem.extent.blocks;
    if (!work.is_sampled(blocks)) return;
    Sample<T, Family> sample{problem.team(), reinterpret_cast<AnyTerm*>(shared),
                             samples_for<AnyTerm>(blocks)};
    sample.draw(problem);
    const AnyRule<Family> rule = problem.rule();
    const Parameters<T> parameters = problem.parameters();
    const Term<T> top =
        sample.survey.top(rule, parameters, problem.team(), static_cast<bool>(work.batch.weights));
    const Bracket<T> bracket =
        estimate_bracket(rule, sample, ordinary_goal(rule, parameters, top, true),
                         quotient(static_cast<T>(sample.count), static_cast<T>(blocks)));
    if (problem.team().rank() == 0) work.brackets[problem.place] = bracket;
  });
}

// What the filter left of a problem, as a TermSet that is exact within the bracket.
template <class T, class Family>
struct KeptTerms {
  using AnyTerm = typename Family::template Term<T>;
  static constexpr int depth = 8;

  const LongProblem<T, Family>& problem;
  Bracket<T> bracket;
  ActiveSums<T> straight;
  Term<T> peak;    // of this thread's segments
  int lane_shift;  // 2 to this power is the lanes that share a segment
  Threshold<T> hint = bracket.low;

  __device__ Peaks<Family, T, LockStepTeam> peaks() { return {problem.team(), peak, 4}; }

  __device__ __forceinline__ ActiveSums<T> sums_at(Threshold<T> t) {
    const LongWork<T>& work = problem.work;
    const int rank = problem.team().rank();
    const Index first = problem.first_segment();
    const Index segments = problem.segments();
    const int lanes = 1 << lane_shift;
    const int lane = rank & (lanes - 1);
    LongSums<T> own;
#pragma unroll 1
    for (Index segment = rank >> lane_shift; segment < segments;
         segment += problem.team().size() >> lane_shift) {
      const int kept = work.filtered[first + segment].kept;
      if (kept <= work.room()) {
        const auto* const terms =
            static_cast<const AnyTerm*>(work.kept_terms) + (first + segment) * work.room();
        ActiveSums<T> run;
#pragma unroll 1
        for (int i = lane; i < kept; i += depth * lanes) {
          // Loaded together, with the last one again in place of those past the end.
          AnyTerm some[depth];
#pragma unroll
          for (int k = 0; k < depth; ++k) some[k] = terms[min(i + k * lanes, kept - 1)];
#pragma unroll
          for (int k = 0; k < depth; ++k) {
            if (i + k * lanes >= kept) some[k].key = -infinity<T>;
            Family::add(run, t, some[k]);
          }
        }
        own.add(run);
        continue;
      }
      const auto span = problem.span(segment);
#pragma unroll 1
      for (int i = lane; i < span.blocks; i += lanes) {
        ActiveSums<T> one;
        Family::add(one, t, problem.rule().term(problem.block(span.first + i), T{1}));
        own.add(one);
      }
    }
    return problem.team().sum(own.total()) + Family::extended(straight, bracket.high, t);
  }
  __device__ static bool any(bool condition) { return condition; }
};

template <class T, class Family>
__device__ __forceinline__ Attempt<T> search_kept(const LongProblem<T, Family>& problem) {
  LockStepTeam& team = problem.team();
  const Filtered<T>* const filtered = problem.work.filtered + problem.first_segment();
  const Index segments = problem.segments();
  Term<T> peak{-infinity<T>, 1};
  LongSums<T> straight;
  T kept = 0;
  for (Index i = team.rank(); i < segments; i += team.size()) {
    if (filtered[i].top.key > peak.key) peak = filtered[i].top;
    straight.add(filtered[i].straight);
    kept += static_cast<T>(filtered[i].kept);
  }
  const T key = team.max(peak.key);
  const Term<T> top{key, team.max(peak.key == key ? peak.slope : T{0})};

  const Goal<T> goal = ordinary_goal(problem.rule(), problem.parameters(), top, true);
  if (!goal.wanted) return {{}, false};
  // Enough lanes that most segments take one round of loads.
  const T each = quotient(team.sum(kept), static_cast<T>(segments * KeptTerms<T, Family>::depth));
  const int lane_shift = min(32 - __clz(static_cast<int>(T{1.25} * each)), 5);
  KeptTerms<T, Family> terms{problem, problem.work.brackets[problem.place],
                             team.sum(straight.total()), peak, lane_shift};
  const Attempt<T> attempt = solve_ordinary(problem.rule(), terms, goal);
  return {attempt.solution, attempt.found && terms.bracket.holds(attempt.solution.t)};
}

template <class T, class Family>
__global__ void __launch_bounds__(problem_threads, 2)
    solve_problems(const __grid_constant__ LongWork<T> work) {
  for_each_problem<Family>(work, [&](LongProblem<T, Family>& problem) {
    const Attempt<T> attempt =
        work.is_sampled(problem.extent.blocks) ? search_kept(problem) : Attempt<T>{{}, false};
    problem.publish(attempt.found ? Outcome<T>{attempt.solution}
                                  : solve_carefully(problem.rule(), problem.parameters(), problem));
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
  launch_over_problems("joining the pieces of blocks", join_blocks<T>, stream, work, 0);
}

template <class T>
void estimate_brackets(StreamHandle stream, const LongWork<T>& work) {
  with_family(work.batch.kind, [&]<class Family>(AnyRule<Family> /*rule*/) {
    using AnyTerm = typename Family::template Term<T>;
    launch_over_problems("the sampling", sample_problems<T, Family>, stream, work,
                         sizeof(AnyTerm) * samples_for<AnyTerm>(work.batch.blocks));
  });
}

template <class T>
void solve_filtered(StreamHandle stream, const LongWork<T>& work) {
  with_family(work.batch.kind, [&]<class Family>(AnyRule<Family> /*rule*/) {
    launch_over_problems("the search", solve_problems<T, Family>, stream, work, 0);
  });
}

template <class T>
void join_pulls(StreamHandle stream, const LongWork<T>& work) {
  with_family(work.batch.kind, [&]<class Family>(AnyRule<Family> /*rule*/) {
    launch_over_problems("the derivative", find_drifts<T, Family>, stream, work, 0);
  });
}

template void join_pieces(StreamHandle, const LongWork<float>&);
template void join_pieces(StreamHandle, const LongWork<double>&);
template void estimate_brackets(StreamHandle, const LongWork<float>&);
template void estimate_brackets(StreamHandle, const LongWork<double>&);
template void solve_filtered(StreamHandle, const LongWork<float>&);
template void solve_filtered(StreamHandle, const LongWork<double>&);
template void join_pulls(StreamHandle, const LongWork<float>&);
template void join_pulls(StreamHandle, const LongWork<double>&);

}  // namespace batchprox::cuda
