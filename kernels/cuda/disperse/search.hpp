// The search on a GPU: one launch, with a team of lanes for each start.
#pragma once

#include "common/disperse/climb.hpp"
#include "common/disperse/project.hpp"
#include "cuda/disperse/policy.hpp"

namespace batchprox::cuda {

// Queues the search. All pointers are to device memory; `scratch` is for a plan that is off chip.
template <class T>
void launch_search(StreamHandle stream, const SearchPlan& plan,
                   const dispersion::Schedule<T>& schedule, View<const dispersion::Task<T>> tasks,
                   T* scratch);

}  // namespace batchprox::cuda
