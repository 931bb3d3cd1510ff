// The tuning table of the CUDA prox kernels. It chooses among exact methods, by shape alone.
#pragma once

#include <cstddef>

#include "batchprox/types.hpp"

namespace batchprox::policy::cuda {

// Problems that fit on chip.

// What a thread keeps in registers, of terms, and in shared memory, of values. A search in double
// needs more of the 128 registers for itself, and most of all over terms with a cap.
template <class T, bool capped>
inline constexpr int term_bytes_per_thread = sizeof(T) == 4 ? 256 : (capped ? 128 : 192);
// Registers are shortest for hinges with weights, which in float may stretch to this many.
inline constexpr int stretched_items = 44;
inline constexpr int value_bytes_per_thread = 256;
// Within a warp, a problem gets twice the lanes once each would hold more than this many bytes of
// values. Fewer lanes spend less on reductions, and more finish a small batch sooner.
inline constexpr int lane_bytes = 192;
// A thread that sorts holds this many keys, or only a few where that is enough.
inline constexpr int few_sorted_items = 8;
template <class T>
inline constexpr int sorted_items = sizeof(T) == 4 ? 32 : few_sorted_items;
// A thread that has a row of up to this many blocks to itself sorts them, whatever the method.
inline constexpr int most_sorted_alone = 8;
// Up to this many, it starts Newton's method from the top, and not from the root of a few peaks.
inline constexpr int most_without_columns = 16;
inline constexpr int most_threads = 512;
// The thread block, when each warp has a tile of its own.
inline constexpr int tile_warps = 2;
// A warp takes small problems in turn until its tile has this size, if the batch fills the GPU.
inline constexpr int tile_bytes = 9216;
inline constexpr int filling_warps_per_multiprocessor = 16;
// Up to this dim, a thread takes several blocks at once.
inline constexpr int most_short_dim = 4;
// A lane takes this many bytes of a block before a second lane joins it.
inline constexpr int block_bytes_per_lane = 64;

// A thread block that is alone on its multiprocessor fetches the next one's inputs, as far as they
// fit in this much of the L2 cache beside its own results.
inline constexpr int cache_bytes_per_multiprocessor = 192 << 10;

// The direct kernels.

inline constexpr int direct_threads = 64;  // the thread block, unless one team is wider
// Up to this many blocks, a thread keeps a row's inputs beside its terms.
inline constexpr int most_blocks_kept = 16;
// The rows of a warp of smaller teams would make each load touch too many cache lines, so they are
// staged in shared memory. A warp stages this much, in turns, if the batch fills the GPU.
inline constexpr int smallest_aligned_team = 2;
inline constexpr int smallest_unaligned_team = 4;
// Teams of this size read unaligned rows well enough, but better from a stage.
inline constexpr int widest_staged_team = 4;
inline constexpr int stage_bytes = 3072;
// How many threads a multiprocessor holds. A kernel gets about 32 registers besides its terms.
inline constexpr int threads_at_80_registers = 768;
inline constexpr int threads_at_96_registers = 640;
inline constexpr int threads_at_128_registers = most_threads;

// Ragged batches.

// A ragged problem goes to the first of these teams that holds it. The teams of a warp keep step,
// so the first team's problems are also listed by length, halving from one list to the next.
inline constexpr int ragged_lanes = 8;
inline constexpr int ragged_teams[] = {ragged_lanes, 32, 128, 512};
inline constexpr int ragged_lane_lists = 4;
inline constexpr int listing_threads = 256;
inline constexpr int most_listing_thread_blocks = 1024;

// Long problems.

// A warp takes a segment of this size. It has room to keep a term for every fourth value.
inline constexpr int segment_bytes = 8192;
inline constexpr int kept_share = 4;
// The shared memory of a search: for its sample, and then for as many of the kept terms as fit.
inline constexpr int search_bytes = 32 << 10;
// A longer problem is bracketed from a sample, of one block in `sample_spacing` where that fits.
inline constexpr int fewest_samples = 1024;
inline constexpr int sample_spacing = 128;
// The thread block that takes a whole problem. If each multiprocessor gets enough problems, and
// they are short, it takes each through all the steps, so that one's search overlaps another's
// passes.
inline constexpr int problem_threads = 256;
inline constexpr int fused_problems_per_multiprocessor = 2;
inline constexpr Index most_fused_segments = 96;
inline constexpr int fused_prefetch_bytes = 80 << 10;

// From this many blocks, a few problems are sorted one by one, each by the whole GPU.
inline constexpr Index whole_gpu_sort_blocks = 32768;

// Bounds that come from 32-bit counts in CUDA and CUB, and one on the multiprocessors that a batch
// has to fill. Tests lower them to reach the code beyond.
struct IndexLimits {
  Index grid_blocks = (Index{1} << 31) - 1;
  Index sort_window = (Index{1} << 30) - 1;
  int multiprocessors = 1 << 30;
};
inline IndexLimits index_limits;

}  // namespace batchprox::policy::cuda
