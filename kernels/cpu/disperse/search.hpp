// The search on one CPU thread, with a start in each SIMD lane.
#pragma once

#include <functional>

#include "batchprox/view.hpp"
#include "common/disperse/climb.hpp"

namespace batchprox::cpu {

// Starts are cheapest in multiples of this.
inline constexpr Index search_lanes = 16;

// The projection of a custom region.
using Projector = std::function<void(View<double>)>;

void search(const dispersion::Schedule<float>& schedule, const dispersion::Task<float>& task,
            const Projector& custom);
void search(const dispersion::Schedule<double>& schedule, const dispersion::Task<double>& task,
            const Projector& custom);

}  // namespace batchprox::cpu
