// The search on a GPU: one launch, with a warp for each start.
#pragma once

#include "common/disperse/climb.hpp"
#include "common/disperse/project.hpp"
#include "cuda/disperse/policy.hpp"

namespace batchprox::cuda {

// The values of scratch memory that a warp needs: four vectors, and a number for each point.
BATCHPROX_HD int search_scratch_size(const dispersion::TableShape& shape) {
  return 4 * shape.dim + shape.points + dispersion::cone_scratch_size(shape);
}

// Queues the search. All pointers are to device memory; `scratch` is for a plan that is off chip.
template <class T>
void launch_search(StreamHandle stream, const SearchPlan& plan,
                   const dispersion::Schedule<T>& schedule, View<const dispersion::Task<T>> tasks,
                   T* scratch);

}  // namespace batchprox::cuda
