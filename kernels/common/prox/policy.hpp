// The tuning table of the CUDA prox kernels. It chooses among exact methods, by shape alone.
#pragma once

#include <cstddef>

#include "batchprox/types.hpp"

namespace batchprox::policy::cuda {

// Problems that fit on chip.

// What a thread keeps in registers, of terms, and in shared memory, of values. In double the rest
// of the kernel needs more of the 128 registers, and most of all the search over terms with a cap.
template <class T, bool capped>
inline constexpr int term_bytes_per_thread = sizeof(T) == 4 ? 256 : (capped ? 128 : 192);
inline constexpr int value_bytes_per_thread = 256;
// Within a warp, a problem gets twice the lanes once each would hold more than this many bytes of
// values. Fewer lanes spend less on reductions, and more finish a small batch sooner.
inline constexpr int lane_bytes = 192;
// A thread that sorts holds this many keys, or only a few where that is enough.
inline constexpr int few_sorted_items = 8;
template <class T>
inline constexpr int sorted_items = sizeof(T) == 4 ? 32 : few_sorted_items;
inline constexpr int most_threads = 512;
// The thread block, when each warp has a tile of its own.
inline constexpr int tile_warps = 2;
// A warp takes small problems in turn until its tile has this size, if the batch fills the GPU.
inline constexpr int tile_bytes = 9216;
inline constexpr int filling_warps_per_multiprocessor = 16;
// A lane takes this many bytes of a block before a second lane joins it.
inline constexpr int block_bytes_per_lane = 64;

// The rows that are read straight from global memory. The many longer rows of a warp of small teams
// would make each load touch too many cache lines, so they go through a tile.
struct DirectShapes {
  int most_blocks_alone;  // for a team of one
  int smallest_team;      // of several
};
inline constexpr DirectShapes aligned_direct{16, 2};
inline constexpr DirectShapes unaligned_direct{4, 4};
inline constexpr int direct_threads = 64;  // the thread block, unless one team is wider

// A ragged problem goes to the first of these teams that holds it. The teams of a warp keep step,
// so the first team's problems are also listed by length, halving from one list to the next.
inline constexpr int ragged_lanes = 8;
inline constexpr int ragged_teams[] = {ragged_lanes, 32, 128, 512};
inline constexpr int ragged_lane_lists = 4;
inline constexpr int listing_threads = 256;
inline constexpr int most_listing_thread_blocks = 1024;

// Long problems.

// A warp takes a segment of this size. It has room to keep a quarter of its terms.
inline constexpr int segment_bytes = 8192;
inline constexpr int kept_share = 4;
// A longer problem is bracketed from a sample, of one block in `sample_spacing` where that lies
// between the two limits.
inline constexpr int fewest_samples = 1024;
inline constexpr int most_sample_bytes = 32 << 10;
inline constexpr int sample_spacing = 32;
// The thread block of the kernels that take a whole problem, and that for a short one.
inline constexpr int problem_threads = 256;
inline constexpr int short_problem_threads = 64;
inline constexpr Index short_problem_segments = 64;

// From this many blocks, a few problems are sorted one by one, each by the whole GPU.
inline constexpr Index whole_gpu_sort_blocks = 32768;

// Bounds that come from 32-bit counts in CUDA and CUB. Tests lower them to reach the code beyond.
struct IndexLimits {
  Index grid_blocks = (Index{1} << 31) - 1;
  Index sort_window = (Index{1} << 30) - 1;
};
inline IndexLimits index_limits;

}  // namespace batchprox::policy::cuda
