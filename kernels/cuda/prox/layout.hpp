// How threads and shared memory are laid over a tile: whole problems, or a segment of a long one.
// The team of a problem depends on its shape alone, never on the batch, and so do its results.
#pragma once

#include <optional>

#include "common/prox/any_rule.hpp"
#include "common/prox/derivative.hpp"
#include "common/prox/policy.hpp"

namespace batchprox::cuda {

using namespace detail;

// The teams' own storage, which the kernels declare.
inline constexpr std::size_t static_shared = 1024;

// The values of T that move in one instruction.
template <class T>
inline constexpr int pack_width = 16 / sizeof(T);

// A slope of 1 takes no room.
template <class T, class Family>
constexpr int numbers_in_term(bool weighted) {
  return sizeof(typename Family::template Term<T>) / sizeof(T) - (weighted ? 0 : 1);
}

// The type of the terms that a thread holds beside a tile of T. See refine.cuh.
template <class T, class Family>
using KeyNumber = std::conditional_t<std::is_same_v<Family, Hinge>, float, T>;

// How many of them it holds, in whole packs.
template <class T, class Family>
constexpr int items_in_registers(bool weighted) {
  using namespace policy::cuda;
  using Key = KeyNumber<T, Family>;
  constexpr bool capped = numbers_in_term<T, Family>(false) > 1;
  const int bytes = numbers_in_term<T, Family>(weighted) * sizeof(Key);
  return term_bytes_per_thread<Key, capped> / bytes / pack_width<T> * pack_width<T>;
}
// How many it may take. The tile kernel makes those past its registers anew in every pass.
template <class T, class Family>
constexpr int most_items(bool weighted) {
  const bool stretches = std::is_same_v<Family, Hinge> && std::is_same_v<T, float> && weighted;
  return stretches ? policy::cuda::stretched_items : items_in_registers<T, Family>(weighted);
}
using policy::cuda::sorted_items;

// Division of numbers below 2¹⁶ by a constant, in one multiplication. By default it gives 0.
struct Divider {
  unsigned reciprocal = 0;

  static Divider by(int divisor) { return {~0U / divisor}; }
  // Of i + more. Calls that differ only in a constant `more` share their first product.
  [[nodiscard]] BATCHPROX_HD int operator()(int i, int more = 0) const {
#ifdef __CUDA_ARCH__
    if (more == 0) return static_cast<int>(__umulhi(i + 1, reciprocal));
    int quotient = 0;
    asm("{.reg .u64 product; .reg .u32 low; mad.wide.u32 product, %1, %2, %3;"
        " mov.b64 {low, %0}, product;}"
        : "=r"(quotient)
        : "r"(more), "r"(reciprocal),
          "l"(std::uint64_t{reciprocal} * static_cast<unsigned>(i + 1)));
    return quotient;
#else
    return static_cast<int>(std::uint64_t{reciprocal} * (i + more + 1) >> 32);
#endif
  }
};

// Rows that follow each other in global memory lie `pad` apart in shared memory.
struct RowMap {
  Divider row_of;
  int pad = 0;

  [[nodiscard]] BATCHPROX_HD int place_of(int i) const { return i + row_of(i) * pad; }
};

inline constexpr int absent = -1;

// An array that is copied into the tile, or out of it.
struct Transfer {
  const void* array;
  Index block_bytes;
  int element_bytes;
  unsigned alignment_mask;  // of a pack's address
  Storage storage;
  int place;
  int rows;  // 1 if the problems share it
  RowMap map;
  bool per_value;  // or else per block
  bool shared;
  bool rows_are_packs;  // Every pack has an aligned place in the tile, and all of it goes there.
};

struct TileLayout {
  int threads;  // of the thread block
  int tiles;    // in a thread block
  int owners;   // threads that share a tile: lanes of a warp, or the thread block
  int team;     // those of them that share a problem
  int rows;     // problems in a tile
  int blocks;   // the most in a row
  int pitch;    // between rows, in an array that has an element for each block
  int teams;    // among the owners
  int block_lanes;
  // What divides a thread's number by the owners, by the team and by the block's lanes.
  int owner_shift;
  int team_shift;
  int lane_shift;
  int peak_passes;
  Divider round_of;  // by the blocks that a team takes in one pack each
  RowMap by_blocks;
  RowMap by_values;
  RowMap to_center;  // from a place in x to that in the centre, which the rows may share

  // Where each array starts in the tile, in elements. x is at 0. At dim 1 it is also the
  // magnitudes, and the direction is also the part along each block.
  int magnitudes = 0;
  int center = absent;
  int direction = absent;
  int along = absent;
  int weights = absent;
  int lower = absent;
  int upper = absent;
  int exchange = absent;  // for a sort across warps
  int size;

  int values_size;  // of x, or of the direction
  bool zero_direction = false;
  bool adds_center = false;  // to the output

  int input_count = 0;
  Transfer inputs[7];
  Transfer output;
};

// What a thread block fetches for a later one (prefetch.cuh).
struct Prefetch {
  struct Array {
    const char* ahead;  // the part that the first thread block fetches
    int bytes;
  };
  Index problems = 0;  // that have a later one to fetch for
  int problem_bytes = 0;
  int sinks = 0;  // where a word for each thread lies in shared memory
  Array arrays[2] = {};

  // Of a thread block that has `other_bytes` of dynamic shared memory besides.
  [[nodiscard]] std::size_t shared_bytes(std::size_t other_bytes, int threads) const {
    return other_bytes + (problems > 0 ? 4 * threads : 0);
  }
};

// What a tile must have room for.
template <class T>
struct TileContents {
  const Batch<T>& batch;
  const Derivative<T>* derivative;  // null for the prox itself
  bool sorting;
  std::size_t shared_memory;  // that a thread block may have
};

// Empty if a problem does not fit on chip. A batch of fewer than `filling_warps` gets small tiles.
template <class T>
std::optional<TileLayout> uniform_layout(const TileContents<T>& contents, Index filling_warps);

// One problem for each team, and the most blocks that it may have, which may be 0.
template <class T>
std::pair<TileLayout, Index> ragged_layout(const TileContents<T>& contents, int team);

// A warp for each segment. Above dim 1, `norms` and `along` are the batch's, if they are to be read
// rather than computed; without `values`, only they and the weights are read.
template <class T>
TileLayout segment_layout(const TileContents<T>& contents, int blocks, int dim, bool values,
                          const T* norms, const T* along);

}  // namespace batchprox::cuda
