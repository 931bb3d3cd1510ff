// The tuning numbers of the CPU's prox. They choose among exact methods, by shape alone.
#pragma once

#include <algorithm>
#include <bit>

#include "batchprox/types.hpp"

namespace batchprox::policy::cpu {

// Problems this small are solved side by side, one in each SIMD lane.
inline constexpr Index lane_blocks = 384;
inline constexpr Index lane_values = 2048;
// A tile of them has about this much of x, so that all its arrays stay in the first-level cache.
inline constexpr Index tile_bytes = 8192;
// Where there is no tile, memory is asked for this far ahead.
inline constexpr Index prefetch_bytes = 8192;
// A sorting network solves those of up to this many blocks.
inline constexpr int network_blocks = 16;
// Of a longer one it solves 8 peaks, and from this length 16.
inline constexpr Index many_peaks_blocks = 80;

// From these lengths it pays to start a row's search from its peaks, and to drop the terms below
// that start. The peaks get only a few passes.
inline constexpr Index peak_blocks = 256;
inline constexpr int peak_passes = 8;
inline constexpr Index filter_blocks = 2048;
// From this length a row whose peaks give a poor start gets a better one from a part of it.
inline constexpr Index part_blocks = 1024;
inline constexpr int part_passes = 4;
// A longer row is bracketed from a sample, and cut into chunks that stay in the first-level cache.
inline constexpr Index whole_blocks = 16384;
inline constexpr Index chunk_blocks = 2048;
// Its sample has about four times the square root of its length.
constexpr Index samples_for(Index blocks) {
  return std::min(Index{4} << std::bit_width(static_cast<std::uint64_t>(blocks)) / 2, whole_blocks);
}
// A row up to this size is still in the second-level cache when it is written, so the next row can
// be fetched meanwhile.
inline constexpr Index cached_row_bytes = 256 << 10;
// Above dim 1, values go in spans of this many.
inline constexpr Index span_values = 4096;
// The powers of more shared weights than this are sooner computed again than read.
inline constexpr Index prepared_weights = 1 << 18;
// Those of a tile's own are worth keeping between its passes only where the divider is slow.
template <class T>
inline constexpr bool keeps_powers = sizeof(T) == 8;
// About how often the loops pass over a tile's blocks: in lanes, with and without columns, and in a
// row. It paces the fetching of the next tile.
inline constexpr float column_passes = 7;
inline constexpr float lane_passes = 5.75;
inline constexpr float row_passes = 4;

// Problems with strides are copied side by side, about this many bytes at a time, or else enough of
// them to use whole cache lines of a layout in which they are the neighbours.
inline constexpr Index packed_bytes = 64 << 10;
// Ragged problems up to these sizes are copied too, among those of their length within a window.
inline constexpr Index packed_blocks = 256;
inline constexpr Index packed_values = 768;
inline constexpr Index fewest_in_window = 512;
inline constexpr Index most_in_window = 4096;

// Less work than this does not repay waking a thread.
inline constexpr Index task_values = 32768;
inline constexpr Index task_chunks = task_values / chunk_blocks;
// With this many problems a thread, threads are not used within a problem.
inline constexpr Index problems_per_thread = 8;
// A thread keeps up to this much working memory between calls.
inline constexpr Index kept_scratch_bytes = 32 << 20;

}  // namespace batchprox::policy::cpu
