// The tuning numbers of the prox kernels. They choose among exact methods, by shape alone.
#pragma once

#include <cstddef>

#include "batchprox/types.hpp"

namespace batchprox::policy {

namespace cuda {
// The fused kernel holds this many terms in each thread: the most that 128 registers allow.
constexpr int items_for(std::size_t element_size) { return element_size == 4 ? 32 : 12; }
inline constexpr int most_threads = 512;
// Its thread block, when a warp or less serves a problem.
inline constexpr int narrow_threads = 128;
inline constexpr int narrow_shared_bytes = 24 << 10;
// What it stages for each thread above dim 1, where registers are not the limit.
inline constexpr int staged_bytes = 256;
// A lane takes this many values of a block before a second lane joins it.
inline constexpr int values_per_lane = 16;
// Ragged problems are grouped by the least of these teams that holds them.
inline constexpr int ragged_teams[] = {8, 32, 64, 128, 192, 256, 320, 512};
// The grid of a launch over such a group, and the thread blocks that share a problem too large for
// any.
inline constexpr int listed_blocks_per_multiprocessor = 16;
inline constexpr Index ragged_tiles = 4;

// The kernels that stream a problem from memory.
inline constexpr int stream_threads = 256;
inline constexpr Index tile_values = 8192;
// Up to this many values, part of a warp takes a problem, with about so many for each lane.
inline constexpr Index warp_values = 1024;
inline constexpr Index streamed_values_per_lane = 2;
// A longer block's norm is taken in pieces, by several warps.
inline constexpr Index piece_values = 8192;
// A longer problem is bracketed from a sample.
inline constexpr Index sampled_blocks = 6144;
inline constexpr int samples = 2048;
template <class T>
inline constexpr int sample_threads = 32 * sizeof(T);
// A warp filters a segment, and has room for this many of its terms.
inline constexpr int segment_blocks = 1024;
inline constexpr int segment_room = 192;
// The terms that the last stage keeps in shared memory.
inline constexpr int resident_terms_bytes = 40 << 10;

// From this many blocks, a few problems are sorted one by one, each by the whole GPU.
inline constexpr Index whole_gpu_sort_blocks = 32768;

inline constexpr Index most_grid_rows = 65535;

// Bounds that come from 32-bit counts in CUDA and CUB. Tests lower them to reach the code beyond.
struct IndexLimits {
  Index grid_blocks = (Index{1} << 31) - 1;
  Index sort_window = (Index{1} << 30) - 1;
};
inline IndexLimits index_limits;
}  // namespace cuda

}  // namespace batchprox::policy
