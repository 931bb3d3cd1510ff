// What the dispatch in prox.cpp can launch.
#pragma once

#include <iterator>

#include "common/prox/sample.hpp"
#include "common/rounding.hpp"
#include "cuda/prox/layout.hpp"
#include "cuda/workspace.hpp"

namespace batchprox::cuda {

// A grid for a kernel that strides over its work.
inline unsigned grid_for(Index thread_blocks) {
  return static_cast<unsigned>(clamped(thread_blocks, 1, policy::cuda::index_limits.grid_blocks));
}

// The problems that a launch covers: all of them, or a list that an earlier kernel made.
struct Selection {
  Index most = 0;  // as far as the host knows
  const Index* list = nullptr;
  const Index* listed = nullptr;

  [[nodiscard]] BATCHPROX_HD Index size() const { return list != nullptr ? *listed : most; }
  [[nodiscard]] BATCHPROX_HD Index operator[](Index place) const {
    return list != nullptr ? list[place] : place;
  }
};

// Problems that fit on chip (on_chip.cuh)

template <class T>
struct OnChip {
  Batch<T> batch;
  Derivative<T> derivative;
  bool differentiates;
  TileLayout layout;
  Prefetch prefetch;
  int selection_count;
  Selection selections[policy::cuda::ragged_lane_lists];  // one for each row of the grid
};

void search_on_chip(StreamHandle stream, const OnChip<float>& work, Index grid);
void search_on_chip(StreamHandle stream, const OnChip<double>& work, Index grid);
// The same bits sooner, if the call suits direct.cu, and else false. No selection has more `rows`.
bool search_directly(StreamHandle stream, const OnChip<float>& work, Index rows, Index most_grid,
                     Index filling_warps);
template <class T>
void sort_on_chip(StreamHandle stream, const OnChip<T>& work, Index grid);

// Long problems (long_steps.cuh)

// A long problem is cut into segments: of whole blocks, or pieces of one block. The segments of the
// selected problems are numbered together, those of one problem in a run.
struct Segments {
  int blocks;     // in a segment
  int values;     // in a piece
  Index pieces;   // of a block
  Index most;     // as far as the host knows
  Index in_each;  // problem of a uniform batch
  // For a ragged batch: their number, each one's problem by its place in the selection, and each
  // problem's first.
  Index* count = nullptr;
  Index* places = nullptr;
  Index* firsts = nullptr;

  [[nodiscard]] BATCHPROX_HD Index in_problem(Index its_blocks) const {
    return divide_up(its_blocks, blocks) * pieces;
  }
};

// What a derivative sums over a problem.
template <class T>
struct Pulls {
  ActiveSums<T> sums;
  T term_change;  // from the blocks' tangents
};

// What is known of a segment once its terms have been set beside the bracket.
template <class T>
struct Filtered {
  Term<T> top;
  ActiveSums<T> straight;  // of the terms that were not kept, at the bracket's high end
  int kept;                // Past the room, none were written and none summed.
};

// What the steps hand on in shared memory, where one thread block takes a problem through them all.
// A reading of global memory would wait behind the passes of its neighbours.
template <class T>
struct Handover {
  unsigned sinks[policy::cuda::problem_threads];  // for `prefetch`
  Bracket<T> bracket;
  Outcome<T> outcome;
  Filtered<T> filtered[policy::cuda::most_fused_segments];
  // The terms of each segment that keeps few enough follow.
};

// The arrays that the kernels hand on. Those of problems go by place in the selection.
template <class T>
struct LongWork {
  Batch<T> batch;
  Derivative<T> derivative;
  Selection selection;
  Segments segments;
  Index most_grid;

  T* norms = nullptr;  // of each block of the batch, unless they are measured as they are needed
  T* along = nullptr;
  T* piece_norms = nullptr;  // of each segment, where blocks are in pieces
  T* piece_along = nullptr;
  Bracket<T>* brackets = nullptr;
  Filtered<T>* filtered = nullptr;
  T* kept_terms = nullptr;  // a TermArray for each segment
  Outcome<T>* outcomes = nullptr;
  Pulls<T>* pulls = nullptr;
  Drift<T>* drifts = nullptr;
  int handover = absent;  // where a Handover lies in shared memory, in bytes
  int near_room = 0;      // for a segment's terms behind it

  [[nodiscard]] BATCHPROX_HD int room() const {
    return smaller(segments.blocks, segments.values / policy::cuda::kept_share + 1);
  }
  [[nodiscard]] BATCHPROX_HD static bool is_sampled(Index blocks) {
    return blocks >= policy::cuda::fewest_samples;
  }
};

// A thread block takes a problem to sample or to solve it. The other steps are passes, in which a
// warp takes a segment.
enum class Step { measure, sample, filter, solve, results, pulls, responses };
BATCHPROX_HD bool is_pass(Step step) { return step != Step::sample && step != Step::solve; }

// Runs the steps from `first` to `last` in one launch. If they are several, a thread block takes a
// problem through them all, and `layout` must have a tile for each of its warps.
void run_steps(StreamHandle stream, const LongWork<float>& work, Step first, Step last,
               const TileLayout& layout, std::size_t shared_bytes);
void run_steps(StreamHandle stream, const LongWork<double>& work, Step first, Step last,
               const TileLayout& layout, std::size_t shared_bytes);

// These join what the segments found, each with a thread block for a problem (long_problems.cu).
template <class T>
void join_pieces(StreamHandle stream, const LongWork<T>& work);
template <class T>
void join_pulls(StreamHandle stream, const LongWork<T>& work);

// Fills the outcomes by the paper's method (device_sort.cu). It takes its arrays from `arena`, and
// launches nothing if that only counts.
template <class T>
void solve_sorted(StreamHandle stream, const LongWork<T>& work, Arena& arena);

// Ragged batches (ragged.cu)

// Class k takes the problems of up to most_blocks[k] that no earlier class takes. The last is for
// long problems.
struct Classes {
  static constexpr int count =
      policy::cuda::ragged_lane_lists + std::size(policy::cuda::ragged_teams);
  Index most_blocks[count] = {};
  Index* lists[count] = {};
  Index* listed = nullptr;    // each list's length, and then the number of segments
  Index* furthest = nullptr;  // for each thread block of the listing
};

inline unsigned listing_grid(Index problems) {
  return grid_for(smaller<Index>(divide_up(problems, policy::cuda::listing_threads),
                                 policy::cuda::most_listing_thread_blocks));
}

// Fills the lists and the segments, and reports the problems that are empty or whose offsets are at
// fault.
template <class T>
void classify(StreamHandle stream, const Batch<T>& batch, const Derivative<T>& derivative,
              const Classes& classes, const Segments& segments);

// Reports every problem of a uniform batch with no blocks.
template <class T>
void report_empty(StreamHandle stream, const Batch<T>& batch, const Derivative<T>& derivative);

}  // namespace batchprox::cuda
