// GPU threads as the lanes of common/denoise/one_thread.hpp.
#pragma once

#include "batchprox/teams.cuh"
#include "batchprox/types.hpp"

namespace batchprox::denoising {

inline constexpr int warp = 32;

// A warp or a thread block.
struct TeamLanes : Team {
  using Team::Team;

  [[nodiscard]] __device__ int first() const { return rank(); }
};

inline constexpr int widest_team = 8 * warp;

// The threads that share the signals of one problem.
inline unsigned team_size(Index signals) { return signals <= widest_team ? warp : widest_team; }

struct WarpLanes : TeamLanes {
  static constexpr int step = warp;

  __device__ WarpLanes() : TeamLanes(step) {}

  template <class T>
  __device__ const T* window(int /*slot*/, const T* values, int /*count*/) const {
    return values;
  }
};

}  // namespace batchprox::denoising
