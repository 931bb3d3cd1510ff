// The threshold of a large problem from one read of it, as common/prox/bracket.hpp describes.
#include "cuda/prox/streamed.cuh"

namespace batchprox::cuda {
namespace {

using namespace policy::cuda;

constexpr int finish_threads = 512;

template <class T>
struct Estimate {
  Bracket<T> bracket;
  T scale;
};

// What a warp found in a segment.
template <class T>
struct alignas(8 * sizeof(T)) Summary {
  Survey<T> survey;
  ActiveSums<T> above;
  T top_key;
  int inside;  // Past segment_room, the terms were not kept.
};

template <class T>
struct Filtered {
  Index segments;  // of each problem
  Estimate<T>* estimates;
  Summary<T>* summaries;
  T* keys;
  T* slopes;  // with weights
};

// Appends the terms of the lanes that have one, in lane order. Returns this lane's place.
__device__ __forceinline__ int append(bool has_term, int& count) {
  const unsigned lanes = __ballot_sync(~0U, has_term);
  const int place = count + __popc(lanes & ((1U << threadIdx.x % 32) - 1));
  count += __popc(lanes);
  return place;
}

template <class T>
__device__ __forceinline__ bool is_inside(const Bracket<T>& bracket, T key) {
  return bracket.low.reached_by(key) & !bracket.high.reached_by(key);
}

template <class T>
__global__ void __launch_bounds__(sample_threads<T>, 2)
    estimate_brackets(const __grid_constant__ Pipeline<T> pipeline, const Filtered<T> filtered) {
  __shared__ Team::TempStorage storage;
  Team team(sample_threads<T>, &storage);
  constexpr int per_thread = samples / sample_threads<T>;
  for (Index number = blockIdx.x; number < pipeline.batch.problems; number += gridDim.x) {
    const Streamed<T> problem(pipeline, number);
    typename Streamed<T>::Block blocks[per_thread];
    Surveyor<T> surveyor;
#pragma unroll
    for (int k = 0; k < per_thread; ++k)
      blocks[k] = problem.block(
          sample_position(k * sample_threads<T> + team.rank(), samples, problem.blocks()));
    for (const auto block : blocks) problem.survey(surveyor, block);
    const Solution<T> solution =
        open_problem(pipeline.rule, pipeline.batch.step(number), team_survey(team, surveyor));

    Estimate<T> estimate{{}, solution.scale};
    if (solution.status == Status::ok) {
      Term<T> terms[per_thread];
      Term<T> best{-infinity<T>, 1};
#pragma unroll
      for (int k = 0; k < per_thread; ++k) {
        terms[k] = problem.term(blocks[k], solution.scale);
        if (terms[k].key > best.key) best = terms[k];
      }
      estimate.bracket = estimate_bracket(
          solution.equation, quotient(T{samples}, static_cast<T>(problem.blocks())),
          top_term(team, best),
          [&](Threshold<T> t) {
            ActiveSums<T> sums;
            for (const Term<T> term : terms) sums.add(t, term);
            return team.sum(sums);
          },
          [&](Threshold<T> t, T unit) {
            T sum = 0;
            for (const Term<T> term : terms) {
              const T p = t.excess(term.key) * unit * term.slope;
              sum += p * p;
            }
            return team.sum(sum);
          });
    }
    if (team.rank() == 0) filtered.estimates[number] = estimate;
  }
}

// A warp takes a segment: it sums the terms above the bracket, and keeps those inside.
template <class T>
__global__ void __launch_bounds__(stream_threads, 2)
    filter_segments(const __grid_constant__ Pipeline<T> pipeline, const Filtered<T> filtered) {
  Team warp(32);
  constexpr int warps = stream_threads / 32;
  for (Index number = blockIdx.y; number < pipeline.batch.problems; number += gridDim.y) {
    const Streamed<T> problem(pipeline, number);
    const Estimate<T> estimate = filtered.estimates[number];
    for (Index segment = Index{blockIdx.x} * warps + threadIdx.x / 32; segment < filtered.segments;
         segment += Index{gridDim.x} * warps) {
      const Index first = segment * segment_blocks;
      const Index slot = number * filtered.segments + segment;
      const int count = static_cast<int>(smaller<Index>(segment_blocks, problem.blocks() - first));
      Surveyor<T> surveyor;
      ActiveSums<T> above;
      T top_key = -infinity<T>;
      int inside = 0;
      T* const keys = filtered.keys + slot * segment_room;
      T* const slopes = filtered.slopes + slot * segment_room;
      with_blocks(pipeline, problem, first, estimate.scale, count == segment_blocks,
                  [&](auto blocks) {
                    // Whole warps go round, for the ballot. A lane past the end repeats the last
                    // block, as a mask.
                    constexpr bool partial = std::is_same_v<decltype(blocks), AnyBlocks<T>>;
                    stream_packs<1>(
                        warp, (count + 31) & ~31,
                        [&](int i) { return blocks.block(partial ? min(i, count - 1) : i); },
                        [&](int i, auto block) {
                          surveyor.add_key(plain_key(blocks.form(), block.magnitude));
                          if (blocks.weighted()) surveyor.add_weight(block.weight);
                          Term<T> term = blocks.term(block);
                          if (partial && i >= count) term.key = -infinity<T>;
                          top_key = larger(top_key, term.key);
                          above.add(estimate.bracket.high, term);
                          const bool keep = is_inside(estimate.bracket, term.key);
                          const int place = append(keep, inside);
                          if (!keep || place >= segment_room) return;
                          keys[place] = term.key;
                          if (blocks.weighted()) slopes[place] = term.slope;
                        });
                  });
      if (!problem.weighted()) surveyor.add_weight(1);
      const Summary<T> summary{team_survey(warp, surveyor), warp.sum(above), warp.max(top_key),
                               inside};
      if (warp.rank() == 0) filtered.summaries[slot] = summary;
    }
  }
}

// A thread block runs Newton on the terms inside. Each warp keeps its first segments' in shared
// memory.
template <class T>
__global__ void __launch_bounds__(finish_threads, 1)
    finish_problems(const __grid_constant__ Pipeline<T> pipeline, const Filtered<T> filtered) {
  constexpr int warps = finish_threads / 32;
  constexpr int room = resident_terms_bytes / sizeof(Term<T>) / warps;
  __shared__ Team::TempStorage storage;
  __shared__ Term<T> resident_terms[warps][room];
  Team team(finish_threads, &storage);
  const int lane = threadIdx.x % 32;
  Term<T>* const resident = resident_terms[threadIdx.x / 32];

  for (Index number = blockIdx.x; number < pipeline.batch.problems; number += gridDim.x) {
    const Streamed<T> problem(pipeline, number);
    const Estimate<T> estimate = filtered.estimates[number];
    const Summary<T>* summaries = filtered.summaries + number * filtered.segments;

    // Join the segments' summaries.
    Survey<T> survey;
    LongSums<T> own_above;
    T top_key = -infinity<T>;
    for (Index segment = team.rank(); segment < filtered.segments; segment += finish_threads) {
      const Summary<T> summary = summaries[segment];
      survey = {larger(survey.top, summary.survey.top),
                larger(survey.heaviest, summary.survey.heaviest)};
      own_above.add(summary.above);
      top_key = larger(top_key, summary.top_key);
    }
    const ActiveSums<T> above = team.sum(own_above.total());
    top_key = team.max(top_key);
    Solution<T> solution = open_problem(pipeline.rule, pipeline.batch.step(number),
                                        Survey<T>{team.max(survey.top), team.max(survey.heaviest)});
    if (solution.status == Status::ok) solution.active_slope = unsolved;

    // The whole warp calls body(term, whether this lane has one) until a segment's are through.
    const auto for_each_inside = [&](Index segment, int inside, auto body) {
      const bool kept = inside <= segment_room;
      const Index first =
          kept ? (number * filtered.segments + segment) * segment_room : segment * segment_blocks;
      const int count =
          kept ? inside
               : static_cast<int>(smaller<Index>(segment_blocks, problem.blocks() - first));
#pragma unroll 1
      for (int i = lane; i - lane < count; i += 32) {
        Term<T> term{-infinity<T>, 1};
        if (i < count && !kept) term = problem.term(problem.block(first + i), solution.scale);
        if (i < count && kept)
          term = {filtered.keys[first + i], problem.weighted() ? filtered.slopes[first + i] : T{1}};
        body(term, is_inside(estimate.bracket, term.key));
      }
    };

    if (solution.status == Status::ok && solution.scale == estimate.scale &&
        !estimate.bracket.is_open()) {
      int residents = 0;
      Index streamed = threadIdx.x / 32;
      for (; streamed < filtered.segments; streamed += warps) {
        const int inside = summaries[streamed].inside;
        if (residents + inside > room) break;
        for_each_inside(streamed, inside, [&](Term<T> term, bool present) {
          const int place = append(present, residents);
          if (present) resident[place] = term;
        });
      }
      __syncwarp();

      Solution<T> found = solution;
      found.find(estimate.bracket.low, top_key, [&](Threshold<T> t) {
        LongSums<T> own;
        for (int i = lane; i < residents; i += 32) own.add(t, resident[i]);
        for (Index segment = streamed; segment < filtered.segments; segment += warps) {
          for_each_inside(segment, summaries[segment].inside, [&](Term<T> term, bool present) {
            if (present) own.add(t, term);
          });
        }
        return team.sum(own.total()) + estimate.bracket.moved_to(t, above);
      });
      if (estimate.bracket.holds(found.t)) solution = found;
    }
    if (team.rank() == 0) publish(pipeline, number, solution);
  }
}

}  // namespace

template <class T>
void solve_sampled(StreamHandle stream, const Pipeline<T>& pipeline, Arena& arena) {
  const Index problems = pipeline.batch.problems;
  const Index segments = divide_up(pipeline.batch.blocks, segment_blocks);
  const Index room = problems * segments * segment_room;
  const Filtered<T> filtered{segments, arena.take<Estimate<T>>(problems),
                             arena.take<Summary<T>>(problems * segments), arena.take<T>(room),
                             arena.take<T>(pipeline.batch.weights ? room : 0)};
  if (arena.only_counts()) return;
  const dim3 over_segments(grid_for(divide_up(segments, stream_threads / 32)),
                           grid_for(smaller(problems, most_grid_rows)));
  estimate_brackets<<<grid_for(problems), sample_threads<T>, 0, stream>>>(pipeline, filtered);
  filter_segments<<<over_segments, stream_threads, 0, stream>>>(pipeline, filtered);
  finish_problems<<<grid_for(problems), finish_threads, 0, stream>>>(pipeline, filtered);
  check_launch("the sampled search");
}

template void solve_sampled(StreamHandle, const Pipeline<float>&, Arena&);
template void solve_sampled(StreamHandle, const Pipeline<double>&, Arena&);

}  // namespace batchprox::cuda
