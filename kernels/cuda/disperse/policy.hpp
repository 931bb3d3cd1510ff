// How the search is laid out on a GPU.
#pragma once

#include <algorithm>
#include <bit>
#include <cstddef>

#include "common/disperse/cone.hpp"
#include "cuda/runtime.hpp"

namespace batchprox::cuda {

inline constexpr int search_warp_size = 32;
inline constexpr int most_search_warps = 16;
inline constexpr std::size_t search_static_shared = 128;  // Bytes, at most.

// The lanes that climb from one start. Each should have enough points to repay the team's
// reductions. The size decides the rounding, so it depends on nothing but the problem.
inline int search_team_size(const dispersion::TableShape& shape) {
  constexpr int points_per_lane = 24;
  if (shape.faces > 0) return search_warp_size;
  const unsigned wanted = (shape.points + 2 * shape.dim) / points_per_lane;
  return static_cast<int>(std::clamp<unsigned>(std::bit_floor(wanted), 1, search_warp_size));
}

// The most points that the lanes of a team can list together.
BATCHPROX_HD int search_list_size(const dispersion::TableShape& shape, int team_size) {
  const int round = dispersion::TableShape::unroll * team_size;
  return (shape.points + round - 1) / round * round;
}

// The values of scratch memory for a team: four vectors, its lists, and room to project. An odd
// multiple of the team's size puts the teams of a warp in different banks.
inline int search_scratch_size(const dispersion::TableShape& shape) {
  const int team_size = search_team_size(shape);
  const int values =
      4 * shape.dim + 2 * search_list_size(shape, team_size) + dispersion::cone_scratch_size(shape);
  return ((values + team_size - 1) / team_size | 1) * team_size;
}

// A team climbs from one start at a time, and a thread block stays on one problem.
struct SearchPlan {
  // Whether the tables and each team's scratch are in shared memory.
  bool on_chip;
  int team_size;
  int teams;  // Of a thread block.
  int thread_blocks;
  int thread_blocks_per_task;
  // In values: the largest of the tasks' tables, and of a team's scratch.
  int table_size;
  int scratch_size;
};

inline SearchPlan plan_search(const Limits& limits, Index tasks, Index most_starts, int team_size,
                              int table_size, int scratch_size, std::size_t value_bytes) {
  constexpr Index thread_blocks_per_multiprocessor = 4;
  // With fewer warps than this, the cache hides latency better than shared memory saves it.
  constexpr Index fewest_warps_on_chip = 6;
  const auto divide_up = [](Index a, Index b) { return (a + b - 1) / b; };
  const Index per_warp = search_warp_size / team_size;
  // Few starts are spread over all multiprocessors, but enough warps stay together to share a copy
  // of the tables.
  constexpr Index together = 8;
  const Index busy = divide_up(most_starts, per_warp);
  const Index spread = std::max(divide_up(tasks * busy, limits.multiprocessors), together);
  const Index wanted = std::min({Index{most_search_warps}, busy, spread});
  const Index room =
      static_cast<Index>((limits.shared_per_block - search_static_shared) / value_bytes) -
      table_size;
  const Index fitting = room / (per_warp * scratch_size);
  const bool on_chip = fitting >= std::min(wanted, fewest_warps_on_chip);
  // Equal thread blocks leave no warp idle in the last of a task.
  const Index needed = divide_up(busy, on_chip ? std::min(wanted, fitting) : wanted);
  const Index teams = divide_up(busy, needed) * per_warp;

  const Index resident = thread_blocks_per_multiprocessor * limits.multiprocessors;
  const Index per_task = std::clamp(resident / tasks, Index{1}, needed);
  // Off chip, each thread block costs scratch memory, so they take problems in turn.
  const Index thread_blocks = on_chip ? tasks * per_task : std::min(tasks * per_task, resident);
  return {on_chip,
          team_size,
          static_cast<int>(teams),
          static_cast<int>(thread_blocks),
          static_cast<int>(per_task),
          table_size,
          scratch_size};
}

}  // namespace batchprox::cuda
