// How the search is laid out on a GPU.
#pragma once

#include <algorithm>
#include <cstddef>

#include "cuda/runtime.hpp"

namespace batchprox::cuda {

inline constexpr int most_search_warps = 8;
inline constexpr std::size_t search_static_shared = 128;  // Bytes, at most.

// A warp climbs from one start at a time, and a thread block stays on one problem.
struct SearchPlan {
  // Whether the tables and each warp's scratch are in shared memory.
  bool on_chip;
  int warps;
  int thread_blocks;
  int thread_blocks_per_task;
  // In values: the largest of the tasks' tables, and of a warp's scratch.
  int table_size;
  int scratch_size;
};

inline SearchPlan plan_search(const Limits& limits, Index tasks, Index most_starts, int table_size,
                              int scratch_size, std::size_t value_bytes) {
  constexpr Index thread_blocks_per_multiprocessor = 4;
  const Index room =
      static_cast<Index>((limits.shared_per_block - search_static_shared) / value_bytes) -
      table_size;
  const bool on_chip = room >= 2 * Index{scratch_size};
  const Index warps = std::min(
      {on_chip ? room / scratch_size : most_search_warps, Index{most_search_warps}, most_starts});
  const Index resident = thread_blocks_per_multiprocessor * limits.multiprocessors;
  const Index per_task = std::clamp(resident / tasks, Index{1}, (most_starts + warps - 1) / warps);
  // Off chip, each thread block costs scratch memory, so they take problems in turn.
  const Index thread_blocks = on_chip ? tasks * per_task : std::min(tasks * per_task, resident);
  return {on_chip,
          static_cast<int>(warps),
          static_cast<int>(thread_blocks),
          static_cast<int>(per_task),
          table_size,
          scratch_size};
}

}  // namespace batchprox::cuda
