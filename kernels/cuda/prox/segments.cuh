// The passes over long problems. A warp takes a segment as a tile, and runs the loops of the
// on-chip kernel on it. What a problem's segments share goes through the workspace, or through a
// Handover in shared memory when one thread block takes them all.
#pragma once

#include "cuda/prox/long_problem.cuh"
#include "cuda/prox/row.cuh"

namespace batchprox::cuda {

// Sums the terms that are straight across the bracket, and keeps the others. `segment` is counted
// within the problem.
template <class T, class Family, bool weighted, Loops loops>
__device__ __forceinline__ Filtered<T> filter(const Row<T, Family, weighted, loops>& row,
                                              const LongProblem<T, Family>& problem,
                                              Index segment) {
  const Bracket<T> bracket = problem.bracket();
  const int room = problem.work.room();
  constexpr int width = pack_width<T>;
  constexpr int round = 32 * width;
  static_assert(policy::cuda::segment_bytes / sizeof(T) <= 32 * 64);
  LockStepTeam& warp = row.team();
  Survey<T> survey;
  ActiveSums<T> straight[2];
  std::uint64_t keeps = 0;  // a bit for each of this lane's blocks
  int i = warp.rank() * width;
  int bit = 0;
  row.rule().visit([&](auto rule) {
#pragma unroll 1
    for (; i + width <= row.blocks(); i += round, bit += width) {
      const Pack<Block<T>, width> blocks = row.pack(i);
      unsigned bends = 0;
      for (int k = 0; k < width; ++k) {
        auto term = rule.term(blocks.at[k], T{1});
        survey.add_block(rule, blocks.at[k]);
        survey.add_term(term, weighted);
        if (Family::bends_between(term, bracket.low, bracket.high)) {
          bends |= 1U << k;
          // A hinge that bends is 0 at the high end as it is.
          if (!std::is_same_v<Family, Hinge>) term.key = -infinity<T>;
        }
        Family::add(straight[k % 2], bracket.high, term);
      }
      keeps |= std::uint64_t{bends} << bit;
    }
  });
  // A last, short pack is simply kept.
  if (i < row.blocks()) keeps |= std::uint64_t{(1U << (row.blocks() - i)) - 1} << bit;

  const int own = __popcll(keeps);
  int end = own;
  for (int distance = 1; distance < 32; distance *= 2) {
    const int earlier = __shfl_up_sync(~0U, end, distance);
    if (warp.rank() >= distance) end += earlier;
  }
  const int count = __shfl_sync(~0U, end, 31);
  // A segment with too many is read again by the search. Its short pack is still to be surveyed.
  if (count > room) keeps = bit < 64 ? keeps >> bit << bit : 0;
  TermArray<T, Family> kept = problem.kept_terms(segment, count);
  kept.weighted = weighted;
  row.rule().visit([&](auto rule) {
#pragma unroll 1
    for (int place = end - own; keeps != 0; ++place) {
      const unsigned item = 63 - __clzll(keeps);
      keeps ^= std::uint64_t{1} << item;
      const Block<T> block =
          row.template pack<1>(item / width * round + warp.rank() * width + item % width).at[0];
      const auto term = rule.term(block, T{1});
      survey.add_block(rule, block);
      survey.add_term(term, weighted);
      if (count <= room) kept.set(place, term);
    }
  });
  const ActiveSums<T> sums = warp.sum(straight[0] + straight[1]);
  return {survey.top(row.rule(), problem.parameters(), warp, weighted),
          count <= room ? sums : ActiveSums<T>{}, count};
}

// Writes the tile's norms, and its parts along the blocks, to the workspace.
template <class T>
__device__ __forceinline__ void measure(const LongWork<T>& work, const Tile<T>& tile,
                                        Index segment) {
  const bool in_pieces = work.segments.pieces > 1;
  const Index first = in_pieces ? segment : tile.window.first_block + tile.window.skipped_blocks;
  T* const norms = in_pieces ? work.piece_norms : work.norms;
  T* const along = in_pieces ? work.piece_along : work.along;
#pragma unroll 1
  for (int i = tile.owners().rank(); i < tile.window.blocks; i += 32) {
    norms[first + i] = tile.memory[tile.layout.magnitudes + i];
    if (along != nullptr) along[first + i] = tile.memory[tile.layout.along + i];
  }
}

// The part of a pass that works on blocks. A block in pieces counts only with its first.
template <class T, class Family, bool weighted>
__device__ __forceinline__ void pass_over_row(Step pass, const LongProblem<T, Family>& problem,
                                              const Tile<T>& tile, Index segment, bool counts) {
  const LongWork<T>& work = problem.work;
  const Parameters<T> parameters = problem.parameters();
  const bool gathers = pass == Step::filter || pass == Step::pulls;
  constexpr Loops loops = sizeof(T) == 8 ? Loops::general
                          : weighted     ? Loops::quick_results
                                         : Loops::quick;
  const Row<T, Family, weighted, loops> row(tile, gathers && !counts ? 1 : 0, problem.team());
  const bool leads = problem.team().rank() == 0;
  if (pass == Step::filter) {
    const Index own = segment - problem.first_segment();
    const Filtered<T> filtered = filter(row, problem, own);
    if (leads) problem.filtered()[own] = filtered;
    return;
  }
  const Outcome<T> outcome = problem.outcome();
  if (pass == Step::pulls) {
    const Pulls<T> pulls = row.pulls(work.derivative, parameters.step, outcome);
    if (leads) work.pulls[segment] = pulls;
  } else if (pass == Step::responses) {
    row.write_responses(work.derivative, parameters.step, outcome, work.drifts[problem.place],
                        counts);
  } else {
    if (counts && (work.batch.dual != nullptr || work.batch.index != nullptr)) {
      const int inactive = row.write_dual(outcome);
      auto* const index = reinterpret_cast<unsigned long long*>(work.batch.index);
      if (index != nullptr && leads) atomicAdd(index + problem.number, inactive);
    }
    row.write_results(outcome);
  }
}

// One pass over one segment. `span` is its LongProblem::Span.
template <class T, class Family, class Span>
__device__ __forceinline__ void pass_over_segment(Step pass, const TileLayout& layout,
                                                  const LongProblem<T, Family>& problem,
                                                  Index segment, Span span) {
  using Rule = AnyRule<Family>;
  const LongWork<T>& work = problem.work;
  const Batch<T>& batch = work.batch;
  if (pass == Step::filter && !work.is_sampled(problem.extent.blocks)) return;
  const bool has_norms = Rule::signature().blocks && batch.dim > 1;
  const LockStepTeam& warp = problem.team();
  const Index skipped = span.piece * work.segments.values;
  const int dim = static_cast<int>(smaller<Index>(work.segments.values, batch.dim - skipped));
  const Tile<T> tile{
      batch,
      layout,
      {problem.number, problem.extent.first, span.first, skipped, 1, span.blocks, dim}};
  warp.sync();
  tile.load();
  if (problem.is_fused()) {
    // This warp's next segment.
    const int step = policy::cuda::problem_threads / 32 * work.segments.blocks;
    problem.prefetch(static_cast<int>(span.first) + (pass == Step::filter ? step : -step),
                     work.segments.blocks);
  }
  if (has_norms && (pass == Step::measure || work.norms == nullptr)) {
    tile.blocks().measure();
    warp.sync();
  }
  if (has_norms && layout.direction != absent) {
    tile.blocks().normalise();
    warp.sync();
  }
  if (has_norms && pass == Step::measure) return measure(work, tile, segment);
  if (has_norms && pass == Step::responses && work.segments.pieces > 1) {
    // A piece has only its share of the block's part along.
    if (warp.rank() == 0)
      tile.memory.set(layout.along, work.along[problem.extent.first + span.first]);
    warp.sync();
  }

  if (Rule::signature().weights && batch.weights) {
    pass_over_row<T, Family, Rule::signature().weights>(pass, problem, tile, segment,
                                                        span.piece == 0);
  } else {
    pass_over_row<T, Family, false>(pass, problem, tile, segment, span.piece == 0);
  }
  if (pass == Step::filter || pass == Step::pulls) return;
  warp.sync();

  if (has_norms) {
    pass == Step::responses ? tile.blocks().respond() : tile.blocks().scale();
    warp.sync();
  }
  tile.store();
}

}  // namespace batchprox::cuda
