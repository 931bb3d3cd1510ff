// What the dispatch in prox.cpp can launch, and the layouts that it chooses for them.
#pragma once

#include <iterator>

#include "common/prox/any_rule.hpp"
#include "common/prox/bracket.hpp"
#include "common/prox/derivative.hpp"
#include "common/prox/policy.hpp"
#include "common/rounding.hpp"
#include "cuda/workspace.hpp"

namespace batchprox::cuda {

using namespace detail;

// A grid for a kernel that strides over its work.
inline unsigned grid_for(Index blocks) {
  return static_cast<unsigned>(
      larger(Index{1}, smaller(blocks, policy::cuda::index_limits.grid_blocks)));
}

// The problems that a launch covers: all of them, or a list that an earlier kernel made.
struct Selection {
  Index most = 0;  // as far as the host knows
  const Index* list = nullptr;
  const Index* listed = nullptr;

  [[nodiscard]] BATCHPROX_HD Index size() const { return list != nullptr ? *listed : most; }
  [[nodiscard]] BATCHPROX_HD Index operator[](Index i) const {
    return list != nullptr ? list[i] : i;
  }
};

// Ragged batches (ragged.cu)

// Class k takes the problems of up to most_blocks[k] that no earlier class takes.
struct Classes {
  static constexpr int most = std::size(policy::cuda::ragged_teams) + 1;
  int count = 0;
  Index most_blocks[most] = {};
  Index* listed = nullptr;  // count lengths
  Index* lists = nullptr;   // count lists, each with room for every problem
  Index* furthest = nullptr;
  View<std::byte> scan_space;

  void take_memory(Arena& arena, Index problems);
};

// Fills the lists, and reports the problems that are empty or whose offsets are at fault.
template <class T>
void classify(StreamHandle stream, const Batch<T>& batch, const Derivative<T>& derivative,
              const Classes& classes);

// Reports every problem of a uniform batch with no blocks.
template <class T>
void report_empty(StreamHandle stream, const Batch<T>& batch, const Derivative<T>& derivative);

// Problems that fit on chip (fused.cuh)

// Rows of `length` in a tile, each `pad` further on than the last one's end.
struct Rows {
  static constexpr int shift = 21;
  unsigned reciprocal = 0;  // 0 for a tile of one row
  int pad = 0;

  // Exact while i · length < 2^shift.
  [[nodiscard]] BATCHPROX_HD int row_of(int i) const {
    return static_cast<int>(i * reciprocal >> shift);
  }
  [[nodiscard]] BATCHPROX_HD int place_of(int i) const { return i + row_of(i) * pad; }
};

// A group of threads stages a tile of whole problems in shared memory; teams within it solve them.
struct FusedLayout {
  int group;
  int groups;  // in a thread block
  int team;
  int rows;         // problems in a tile
  int block_lanes;  // lanes that share a block's norm
  int pitch;        // between the magnitudes, or the weights, of neighbouring problems
  Rows by_blocks;
  Rows by_values;
  // Where a group's arrays start in its part of shared memory, and that part's size, in elements.
  int magnitudes_at;
  int weights_at;
  int size;
};

template <class Rule, class T>
void launch_fused(StreamHandle stream, Rule rule, const Batch<T>& batch, Selection selection,
                  const FusedLayout& layout, Index grid);

// Problems that are streamed from memory (streamed.cuh)

// A team takes one tile in every `tiles` of a problem.
struct Spans {
  Selection selection;
  int team;
  int tiles;
  Index grid;
};

// A batch with the arrays that the stages of a pipeline share.
template <class T>
struct Pipeline {
  Batch<T> batch;
  AnyRule rule;
  T* norms = nullptr;   // above dim 1
  T* pieces = nullptr;  // for blocks longer than a piece
  Solution<T>* solutions = nullptr;

  [[nodiscard]] BATCHPROX_HD Index pieces_per_block() const {
    return divide_up(batch.dim, policy::cuda::piece_values);
  }
};

// The first and last stage of every pipeline: norms, and results.
template <class T>
void measure(StreamHandle stream, const Pipeline<T>& pipeline, const Spans& spans);
template <class T>
void apply(StreamHandle stream, const Pipeline<T>& pipeline, const Spans& spans);

// Newton, with a team for each problem. With `only_unsolved`, for those that solve_sampled left.
template <class T>
void solve_streamed(StreamHandle stream, const Pipeline<T>& pipeline, const Spans& spans,
                    bool only_unsolved);

template <class T>
void differentiate(StreamHandle stream, const Pipeline<T>& pipeline,
                   const Derivative<T>& derivative, const Spans& spans);

// These two take their arrays from `arena`, and launch nothing if it only counts.
template <class T>
void solve_sampled(StreamHandle stream, const Pipeline<T>& pipeline, Arena& arena);
template <class T>
void solve_sorted(StreamHandle stream, const Pipeline<T>& pipeline, const Spans& spans,
                  Arena& arena);

}  // namespace batchprox::cuda
