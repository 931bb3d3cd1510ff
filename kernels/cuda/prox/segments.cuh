// The passes over long problems. A warp takes a segment as a tile, and runs the loops of the
// on-chip kernel on it; what a problem's segments share goes through the workspace.
#pragma once

#include "cuda/prox/long_problem.cuh"
#include "cuda/prox/row.cuh"

namespace batchprox::cuda {

// Sums the terms that are straight across the bracket, and writes the others to `kept`, in order.
template <class T, class Family, bool weighted, Loops loops>
__device__ __forceinline__ Filtered<T> filter(const Row<T, Family, weighted, loops>& row,
                                              Parameters<T> parameters, const Bracket<T>& bracket,
                                              typename Family::template Term<T>* kept, int room) {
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
          term.key = -infinity<T>;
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
#pragma unroll 1
  for (int place = end - own; keeps != 0; keeps &= keeps - 1, ++place) {
    const int item = __ffsll(keeps) - 1;
    const Block<T> block =
        row.template pack<1>(item / width * round + warp.rank() * width + item % width).at[0];
    const auto term = row.rule().term(block, T{1});
    survey.add_block(row.rule(), block);
    survey.add_term(term, weighted);
    if (count <= room) kept[place] = term;
  }
  const ActiveSums<T> sums = warp.sum(straight[0] + straight[1]);
  return {survey.top(row.rule(), parameters, warp, weighted),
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
__device__ __forceinline__ void pass_over_row(Pass pass, const LongProblem<T, Family>& problem,
                                              const Tile<T>& tile, Index segment, bool counts) {
  const LongWork<T>& work = problem.work;
  const Parameters<T> parameters = problem.parameters();
  const bool gathers = pass == Pass::filter || pass == Pass::pulls;
  constexpr Loops loops = sizeof(T) == 8 ? Loops::general
                          : weighted     ? Loops::quick_results
                                         : Loops::quick;
  const Row<T, Family, weighted, loops> row(tile, gathers && !counts ? 1 : 0, problem.team());
  const bool leads = problem.team().rank() == 0;
  if (pass == Pass::filter) {
    auto* const kept = static_cast<typename Family::template Term<T>*>(work.kept_terms);
    const Filtered<T> filtered = filter(row, parameters, work.brackets[problem.place],
                                        kept + segment * work.room(), work.room());
    if (leads) work.filtered[segment] = filtered;
    return;
  }
  const Outcome<T> outcome = problem.outcome();
  if (pass == Pass::pulls) {
    const Pulls<T> pulls = row.pulls(work.derivative, parameters.step, outcome);
    if (leads) work.pulls[segment] = pulls;
  } else if (pass == Pass::responses) {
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

template <class T, class Family>
__global__ void __launch_bounds__(32 * policy::cuda::tile_warps, 8)
    run_pass(const __grid_constant__ LongWork<T> work, Pass pass,
             const __grid_constant__ TileLayout layout) {
  using Rule = AnyRule<Family>;
  const Batch<T>& batch = work.batch;
  const bool has_norms = Rule::signature().blocks && batch.dim > 1;
  // A pass that writes goes backwards, to start on what the pass before it left in the cache.
  const bool backwards = pass == Pass::results || pass == Pass::responses;
  for_each_segment<Family>(
      work, backwards, [&](LongProblem<T, Family>& problem, Index segment, auto span) {
        if (pass == Pass::filter && !work.is_sampled(problem.extent.blocks)) return;
        const LockStepTeam& warp = problem.team();
        const Index skipped = span.piece * work.segments.values;
        const int dim = static_cast<int>(smaller<Index>(work.segments.values, batch.dim - skipped));
        const Tile<T> tile{
            batch,
            layout,
            {problem.number, problem.extent.first, span.first, skipped, 1, span.blocks, dim}};
        warp.sync();
        tile.load();
        if (has_norms && pass == Pass::measure) {
          tile.blocks().measure();
          warp.sync();
        }
        if (has_norms && layout.direction != absent) {
          tile.blocks().normalise();
          warp.sync();
        }
        if (has_norms && pass == Pass::measure) return measure(work, tile, segment);
        if (has_norms && pass == Pass::responses && work.segments.pieces > 1) {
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
        if (pass == Pass::filter || pass == Pass::pulls) return;
        warp.sync();

        const bool differentiates = pass == Pass::responses;
        if (has_norms) {
          differentiates ? tile.blocks().respond() : tile.blocks().scale();
          warp.sync();
        }
        tile.store();
      });
}

template <class T>
void launch_pass(StreamHandle stream, const LongWork<T>& work, Pass pass,
                 const TileLayout& layout) {
  with_family(work.batch.kind, [&](auto rule) {
    launch_over_segments("a pass over long problems", run_pass<T, typename decltype(rule)::Family>,
                         stream, work, layout.tiles, sizeof(T) * layout.size * layout.tiles, pass,
                         layout);
  });
}

}  // namespace batchprox::cuda
