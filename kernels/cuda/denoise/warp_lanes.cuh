// A warp as the `Lanes` of common/denoise/regulariser.hpp.
#pragma once

#include "batchprox/teams.cuh"

namespace batchprox::denoising {

struct WarpLanes : Team {
  static constexpr int step = 32;

  __device__ WarpLanes() : Team(step) {}

  [[nodiscard]] __device__ int first() const { return rank(); }

  template <class T>
  __device__ const T* window(int /*slot*/, const T* values, int /*count*/) const {
    return values;
  }
};

inline constexpr int warp = WarpLanes::step;

}  // namespace batchprox::denoising
