// The Staged engine's tuning numbers. No result depends on them.
#pragma once

#include "batchprox/types.hpp"

namespace batchprox::staged::policy {

// Streams per GPU: one copies in, one computes, one copies out, and one is in the host's memcpy.
inline constexpr int streams = 4;

// A stream's pinned buffer: long enough to hide the wait after each piece, and quick to allocate.
inline constexpr Index pinned_bytes = 4 << 20;

// A chunk's device memory: enough to fill a GPU, and little enough that chunks overlap.
inline constexpr Index least_chunk_bytes = 4 << 20;
inline constexpr Index most_chunk_bytes = 256 << 20;

// The share of a GPU's free memory to plan with. The driver needs some to load kernels.
inline constexpr double usable_memory = 0.85;

}  // namespace batchprox::staged::policy
