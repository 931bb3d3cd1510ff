// How the fused kernel is laid over a shape. A layout depends on one problem's shape alone, never
// on the size of the batch, and so do the results.
#pragma once

#include <optional>

#include "cuda/prox/launches.hpp"

namespace batchprox::cuda {

// What a layout needs to know besides the shape.
struct Staging {
  std::size_t element_size;
  bool weighted;

  std::size_t shared_memory;  // that a thread block may have

  // The most blocks, and values, for each thread.
  [[nodiscard]] int items() const { return policy::cuda::items_for(element_size); }
  [[nodiscard]] int values() const {
    return policy::cuda::staged_bytes / static_cast<int>(element_size);
  }
};

// Empty if a problem does not fit on chip.
std::optional<FusedLayout> uniform_layout(Index blocks, Index dim, const Staging& staging);

// For ragged problems, one for each team. Gives the most blocks that they may have, which may be 0.
std::pair<FusedLayout, Index> ragged_layout(int team, Index dim, const Staging& staging);

}  // namespace batchprox::cuda
