// The loops that the CPU prox spends its time in, compiled for each instruction set. The drivers
// call them on spans that are in cache, so a call through a pointer costs nothing that shows.
#pragma once

#include "common/prox/batch.hpp"
#include "common/prox/bracket.hpp"
#include "common/prox/derivative.hpp"
#include "common/prox/policy.hpp"
#include "common/rounding.hpp"

namespace batchprox::cpu {

using namespace detail;

// Arrays of keys and slopes have room for this many more, which the loops may read and write.
inline constexpr Index slack = 64;

// An operand with a value per block, or the same value for all, repeated over one period.
template <class T>
struct Operand {
  static constexpr Index period = 128;
  const T* data;
  bool varies;

  [[nodiscard]] BATCHPROX_HD const T* from(Index i) const { return varies ? data + i : data; }
  [[nodiscard]] Operand after(Index i) const { return {from(i), varies}; }
};

// κ, c and 1/κ of each block.
template <class T>
struct Units {
  Operand<T> key;
  Operand<T> slope;
  Operand<T> length;

  [[nodiscard]] Units after(Index i) const {
    return {key.after(i), slope.after(i), length.after(i)};
  }
};

// Terms side by side. Null slopes are all 1.
template <class T>
struct Terms {
  T* keys;
  T* slopes;
  Index count;
};

// Consecutive blocks, ready to be solved or written.
template <class T>
struct Blocks {
  Index count;
  const T* magnitudes;
  T* keys;
  Units<T> units;

  [[nodiscard]] Blocks slice(Index first, Index size) const {
    return {size, magnitudes + first, keys + first, units.after(first)};
  }
  [[nodiscard]] Term<T> term(Index i) const { return {keys[i], *units.slope.from(i)}; }
  // Only terms that filter() has copied are ever reordered, so the slopes stay as they are.
  [[nodiscard]] Terms<T> terms() const {
    return {keys, units.slope.varies ? const_cast<T*>(units.slope.data) : nullptr, count};
  }
};

// The solution of each block's problem, and its drift once that is known.
template <class T>
struct Solutions {
  Operand<T> pivot;
  Operand<T> offset;
  Operand<T> mass;
  Operand<T> active_slope;
  Operand<T> drift;
  Operand<T> inverse_slope;
  T scale;
  T unscale;

  [[nodiscard]] Solutions after(Index i) const {
    return {pivot.after(i), offset.after(i),        mass.after(i), active_slope.after(i),
            drift.after(i), inverse_slope.after(i), scale,         unscale};
  }
  // These two reach one period. A block needs no more of the equation than its mass.
  [[nodiscard]] BATCHPROX_HD Solution<T> solution(Index i) const {
    return {
        {mass.data[i], 0}, {pivot.data[i], offset.data[i]}, active_slope.data[i], scale, unscale,
        Status::ok};
  }
  [[nodiscard]] BATCHPROX_HD Drift<T> drift_at(Index i) const {
    return {drift.data[i], inverse_slope.data[i]};
  }
};

// The largest terms of interleaved parts of a problem.
template <class T>
struct Peaks {
  static constexpr Index most = 64;
  alignas(64) T keys[most + slack];
  alignas(64) T slopes[most + slack];
  Index count;
  Term<T> top;  // Its key is +∞ if any key is NaN or +∞.
};

// Small problems, one in each lane.
template <class T>
struct LaneStates {
  static constexpr int most = policy::cpu::most_lanes;
  alignas(64) T a[most];
  alignas(64) T b[most];
  alignas(64) T pivot[most];
  alignas(64) T offset[most];
  alignas(64) T active_slope[most];
  alignas(64) T solved[most];  // 0 for a problem that needs more care than the lanes give
};

// Rows of `blocks` magnitudes, a small problem each. Their arrays have room for lane_room().
template <class T>
struct Rows {
  int problems;
  int blocks;
  const T* magnitudes;
  Units<T> units;
};

// The lanes pass over whole groups of rows, even where the last group is not full.
constexpr Index lane_room(Index problems, Index blocks) {
  constexpr Index group = policy::cpu::fewest_lanes;
  return divide_up(problems, group) * group * blocks;
}

// Whether they read a vector past the last row, as they do where rows do not fill vectors evenly.
constexpr bool lanes_read_past(Index blocks) { return blocks > 4 && blocks < 16 && blocks != 8; }

// Two stretches of memory that will be needed next. Every loop asks the cache for some of them as
// it goes, so that memory and arithmetic are busy together.
class Ahead {
 public:
  Ahead() = default;
  Ahead(const void* one, const void* other, Index bytes)
      : next_(reinterpret_cast<std::uintptr_t>(one)),
        end_(next_ + bytes),
        distance_(reinterpret_cast<std::uintptr_t>(other) - next_) {}

  // Fetches this many cache lines of each.
  template <int lines = 1>
  BATCHPROX_HD void fetch() {
    if (next_ >= end_) return;
    for (int i = 0; i < lines; ++i, next_ += 64) {
      // NOLINTBEGIN(performance-no-int-to-ptr): a prefetch may point outside every object.
      __builtin_prefetch(reinterpret_cast<const void*>(next_), 0, 2);
      __builtin_prefetch(reinterpret_cast<const void*>(next_ + distance_), 0, 2);
      // NOLINTEND(performance-no-int-to-ptr)
    }
  }

 private:
  std::uintptr_t next_ = 0;
  std::uintptr_t end_ = 0;
  std::uintptr_t distance_ = 0;
};

// Keeps an Ahead in registers for the length of a loop.
struct LocalAhead : Ahead {
  BATCHPROX_HD explicit LocalAhead(Ahead& original) : Ahead(original), home(original) {}
  BATCHPROX_HD ~LocalAhead() { home = *this; }
  Ahead& home;
};

// What a search for the threshold runs on: the terms that may be active, and the sums of those
// that surely are.
template <class T>
struct Candidates {
  Terms<T> terms;
  Term<T> top;
  Threshold<T> start;
  Bracket<T> bracket;
  ActiveSums<T> above;
};

// The loops that depend on the operator.
template <class T>
struct RuleLoops {
  void (*units)(const T* weights, Index count, T* keys, T* slopes, T* lengths);
  void (*keys)(const Blocks<T>& blocks, Ahead& ahead);
  // Results at dim 1, and factors above it.
  void (*scalars)(const Blocks<T>& blocks, Operand<T> pivots, Operand<T> offsets, T unscale, T* y,
                  Ahead& ahead);
  void (*factors)(const Blocks<T>& blocks, Operand<T> pivots, Operand<T> offsets, T* factors,
                  Ahead& ahead);
  // The same for rows that the lanes have solved, into whole vectors.
  void (*lane_scalars)(const Rows<T>& rows, const LaneStates<T>& states, T* y, Ahead& ahead);
  void (*lane_factors)(const Rows<T>& rows, const LaneStates<T>& states, T* factors, Ahead& ahead);
  // Each block's pull, and its response at dim 1 and above it.
  void (*pulls)(const Blocks<T>& blocks, const Solutions<T>& solutions, const T* along,
                Operand<T> relative, T* moments, T* slopes, Ahead& ahead);
  void (*scalar_responses)(const Blocks<T>& blocks, const Solutions<T>& solutions, const T* along,
                           Operand<T> relative, T* own, T* radial, Ahead& ahead);
  void (*responses)(const Blocks<T>& blocks, const Solutions<T>& solutions, const T* along,
                    Operand<T> relative, T* own, T* radial, Ahead& ahead);
};

// The loops over values.
template <class T>
struct ValueLoops {
  // Stored values less their centre, which may be null, and back. `store` returns whether all fit.
  void (*load)(Storage storage, const void* x, const void* center, Index count, T* values);
  bool (*store)(Storage storage, const T* values, const void* center, Index count, void* y);
  // Norms as range.hpp stores them.
  void (*norms)(const T* x, Index blocks, Index dim, T* norms, Ahead& ahead);
  void (*scale)(const T* x, const T* factors, Index blocks, Index dim, T* y, Ahead& ahead);
  // In whole vectors, which a later load takes sooner than it would narrower stores.
  void (*fill)(T value, Index count, T* out);
  // Writes each of `count` values `times` times, up to lane_blocks. Both go in whole vectors.
  void (*spread)(const T* values, Index count, int times, T* out);
  // The sums of `count` rows, in whole vectors. It reads up to a vector past them.
  void (*row_sums)(const T* rows, Index count, Index length, T* sums);
  // The largest weight, or +∞ if one is faulty.
  T (*heaviest)(const T* weights, Index count);
  // Σ u·v and own·v + radial·u, for each block of `dim` values.
  void (*along)(const Blocks<T>& blocks, const Solutions<T>& solutions, const T* x, const T* v,
                Index dim, T* along);
  void (*combine)(const Blocks<T>& blocks, const Solutions<T>& solutions, const T* own,
                  const T* radial, const T* x, const T* v, Index dim, T* out);
};

// The loops over terms. `peaks` and `filter` pad their keys with −∞, as `sums`, `find` and `filter`
// need.
template <class T>
struct TermLoops {
  void (*peaks)(const Terms<T>& terms, Peaks<T>& peaks, Ahead& ahead);
  ActiveSums<T> (*sums)(const Terms<T>& terms, Threshold<T> t);
  // Σ (unit · c (r − t)₊)², over whole vectors of terms.
  T (*squares)(const Terms<T>& terms, Threshold<T> t, T unit);
  // Newton's method.
  void (*find)(const Candidates<T>& candidates, Solution<T>& solution, Ahead& ahead);
  // Copies the terms inside the bracket, and returns the sums at its high end.
  ActiveSums<T> (*filter)(const Terms<T>& terms, const Bracket<T>& bracket, Terms<T>& inside,
                          Ahead& ahead);
};

// Returns whether it solved every row. `keys` are those of the rows, but for their signs if
// `unsign`. `scratch` holds lane_scratch_size() values.
template <class T>
using LaneSolver = bool (*)(const Rows<T>& rows, const T* keys, bool unsign, LaneStates<T>& states,
                            T* scratch, Ahead& ahead);

constexpr Index lane_scratch_size(Index problems, Index blocks) {
  return 2 * (lane_room(problems, blocks + 4 + policy::cpu::network_blocks) + 16 * 16);
}

// The prox of unweighted scalars at one step. It takes whole vectors of problems until one needs
// more care, and returns how many it has written.
template <class T>
using TinyProx = Index (*)(const T* x, Index problems, T step, T* y, Ahead& ahead);

// For the best instruction set of this machine.
template <class T>
const RuleLoops<T>& rule_loops(OperatorKind kind);
template <class T>
const ValueLoops<T>& value_loops();
template <class T>
const TermLoops<T>& term_loops();
template <class T>
LaneSolver<T> lane_solver();
// Null if there is none for this many blocks.
template <class T>
TinyProx<T> tiny_prox(OperatorKind kind, Index blocks);

}  // namespace batchprox::cpu
