// The steps in which a thread block searches a long problem, as common/prox/sample.hpp describes.
#pragma once

#include "cuda/prox/long_problem.cuh"

namespace batchprox::cuda {

// How many samples a problem gets, in whole rounds of the thread block.
template <class AnyTerm>
BATCHPROX_HD int samples_for(Index blocks) {
  using namespace policy::cuda;
  constexpr Index most = search_bytes / sizeof(AnyTerm);
  return static_cast<int>(clamped<Index>(blocks / sample_spacing, fewest_samples, most)) /
         fewest_samples * fewest_samples;
}

// Writes `count` terms of a problem, and returns a Survey of this thread's.
template <class T, class Family, class AnyTerm>
__device__ __forceinline__ Survey<T> draw(const LongProblem<T, Family>& problem, AnyTerm* terms,
                                          int count) {
  constexpr int threads = policy::cuda::problem_threads;
  constexpr int depth = policy::cuda::fewest_samples / threads;
  const Index spacing = problem.extent.blocks / count;
  Survey<T> survey;
#pragma unroll 1
  for (int first = problem.team().rank(); first < count; first += depth * threads) {
    Index places[depth];
    for (int k = 0; k < depth; ++k) places[k] = sample_position(first + k * threads, spacing);
    Block<T> blocks[depth];
    problem.read(places, blocks);
    problem.rule().visit([&](auto rule) {
#pragma unroll
      for (int k = 0; k < depth; ++k) {
        const AnyTerm term = terms[first + k * threads] = rule.term(blocks[k], T{1});
        survey.add_block(rule, blocks[k]);
        survey.add_term(term, true);
      }
    });
  }
  return survey;
}

// A sample's terms in shared memory, as a TermSet. They are so few that one warp is as quick as
// several, which would meet at a barrier in every pass.
template <class T, class Family>
struct Sample {
  using AnyTerm = typename Family::template Term<T>;
  static constexpr int depth = 8;

  const AnyTerm* terms;
  int count;
  LockStepTeam team{32};
  // The last root that was found in it, if any.
  Threshold<T> hint = {-infinity<T>, 0};
  Threshold<T> enough = {};

  template <class Body>
  __device__ __forceinline__ void for_each(Body body) const {
#pragma unroll 1
    for (int first = team.rank(); first < count; first += depth * 32) {
#pragma unroll
      for (int k = 0; k < depth; ++k) body(terms[first + k * 32]);
    }
  }

  __device__ __forceinline__ ActiveSums<T> sums_at(Threshold<T> t) {
    ActiveSums<T> sums;
    for_each([&](AnyTerm term) { Family::add(sums, t, term); });
    sums = team.sum(sums);
    // Over this, the mass changes by an eighth.
    enough = t.moved_by(quotient(Family::mass(sums, t), 8 * sums.slope));
    return sums;
  }
  // An estimate needs no exact root, so it takes any small step for the last.
  __device__ __forceinline__ bool stay_active_at(Threshold<T> t) const
    requires std::is_same_v<Family, Hinge>
  {
    return t.distance_to(enough) >= 0;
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
__device__ __forceinline__ void sample_problem(const LongProblem<T, Family>& problem) {
  using AnyTerm = typename Family::template Term<T>;
  const LongWork<T>& work = problem.work;
  const Index blocks = problem.extent.blocks;
  if (!work.is_sampled(blocks)) return;
  auto* const terms = reinterpret_cast<AnyTerm*>(shared_memory());
  const int count = samples_for<AnyTerm>(blocks);
  const AnyRule<Family> rule = problem.rule();
  const Parameters<T> parameters = problem.parameters();
  // Its barrier also lets the first warp see every term.
  const Term<T> top =
      draw(problem, terms, count)
          .top(rule, parameters, problem.team(), static_cast<bool>(work.batch.weights));
  const auto block_bytes = static_cast<int>(work.batch.dim) * element_bytes<T>(work.batch.storage);
  if (problem.is_fused()) problem.prefetch(0, policy::cuda::fused_prefetch_bytes / block_bytes);
  if (problem.team().rank() >= 32) return;
  Sample<T, Family> sample{terms, count};
  const Bracket<T> bracket =
      estimate_bracket(rule, sample, ordinary_goal(rule, parameters, top, true),
                       quotient(static_cast<T>(count), static_cast<T>(blocks)));
  if (problem.team().rank() == 0) problem.bracket() = bracket;
}

// What the filter left of a problem, as a TermSet that is exact within the bracket. In its first
// pass a thread copies its terms to shared memory, a segment at a time, for as long as they fit.
template <class T, class Family>
struct KeptTerms {
  using AnyTerm = typename Family::template Term<T>;
  static constexpr int depth = 4;
  static constexpr int threads = policy::cuda::problem_threads;

  const LongProblem<T, Family>& problem;
  Bracket<T> bracket;
  ActiveSums<T> straight;
  Term<T> peak;    // of this thread's segments
  int lane_shift;  // 2 to this power is the lanes that share a segment
  int peak_passes;
  Threshold<T> hint = bracket.low;
  int held = 0;
  Index first_unheld = problem.team().rank() >> lane_shift;

  __device__ Peaks<Family, T, LockStepTeam> peaks() { return {problem.team(), peak, peak_passes}; }

  __device__ __forceinline__ ActiveSums<T> sums_at(Threshold<T> t) {
    const LongWork<T>& work = problem.work;
    const int rank = problem.team().rank();
    const bool weighted = static_cast<bool>(work.batch.weights);
    constexpr int room = policy::cuda::search_bytes / sizeof(T) / threads;
    const int most_held = room / numbers_in_term<T, Family>(weighted);
    const TermArray<T, Family> shelf{reinterpret_cast<T*>(shared_memory()) + rank,
                                     most_held * threads, weighted};
    LongSums<T> own;
    ActiveSums<T> shelved;
#pragma unroll 4
    for (int i = 0; i < held; ++i) Family::add(shelved, t, shelf[i * threads]);
    own.add(shelved);

    const Index segments = problem.segments();
    const int lanes = 1 << lane_shift;
    const int lane = rank & (lanes - 1);
#pragma unroll 1
    for (Index segment = first_unheld; segment < segments; segment += threads >> lane_shift) {
      const int kept = problem.filtered()[segment].kept;
      if (kept > work.room()) {
        add_whole_segment(own, t, segment, lane);
        continue;
      }
      const bool holds = segment == first_unheld && held + (kept >> lane_shift) < most_held;
      if (holds) first_unheld += threads >> lane_shift;
      const TermArray<T, Family> terms = problem.kept_terms(segment, kept);
      ActiveSums<T> run;
#pragma unroll 1
      for (int i = lane; i < kept; i += depth * lanes) {
        // Loaded together, with the last one again in place of those past the end.
        AnyTerm some[depth];
#pragma unroll
        for (int k = 0; k < depth; ++k) some[k] = terms[min(i + k * lanes, kept - 1)];
#pragma unroll
        for (int k = 0; k < depth && i + k * lanes < kept; ++k) {
          Family::add(run, t, some[k]);
          if (holds) shelf.set(held++ * threads, some[k]);
        }
      }
      own.add(run);
    }
    return problem.team().sum(own.total()) + Family::extended(straight, bracket.high, t);
  }
  __device__ static bool any(bool condition) { return condition; }

  // For a segment with more terms to keep than it had room for.
  __device__ __forceinline__ void add_whole_segment(LongSums<T>& sums, Threshold<T> t,
                                                    Index segment, int lane) const {
    const auto span = problem.span(segment);
#pragma unroll 1
    for (int i = lane; i < span.blocks; i += 1 << lane_shift) {
      ActiveSums<T> one;
      Family::add(one, t, problem.rule().term(problem.block(span.first + i), T{1}));
      sums.add(one);
    }
  }
};

template <class T, class Family>
__device__ __forceinline__ Attempt<T> search_kept(const LongProblem<T, Family>& problem) {
  LockStepTeam& team = problem.team();
  const Filtered<T>* const filtered = problem.filtered();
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
  kept = team.sum(kept);
  const T each = quotient(kept, static_cast<T>(segments * KeptTerms<T, Family>::depth));
  const int lane_shift = min(32 - __clz(static_cast<int>(T{1.25} * each)), 5);
  // Among many kept terms, the root of a few peaks lies far below the bracket.
  const int peak_passes = kept < static_cast<T>(16 * segments) ? 3 : 0;
  KeptTerms<T, Family> terms{problem, problem.bracket(), team.sum(straight.total()),
                             peak,    lane_shift,        peak_passes};
  const Attempt<T> attempt = solve_ordinary(problem.rule(), terms, goal);
  return {attempt.solution, attempt.found && terms.bracket.holds(attempt.solution.t)};
}

template <class T, class Family>
__device__ __forceinline__ void solve_problem(LongProblem<T, Family>& problem) {
  const Attempt<T> attempt =
      problem.work.is_sampled(problem.extent.blocks) ? search_kept(problem) : Attempt<T>{{}, false};
  problem.publish(attempt.found ? Outcome<T>{attempt.solution}
                                : solve_carefully(problem.rule(), problem.parameters(), problem));
}

}  // namespace batchprox::cuda
