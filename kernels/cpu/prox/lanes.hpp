// Small problems of one shape, side by side in SIMD lanes.
#pragma once

#include "cpu/prox/plan.hpp"

namespace batchprox::cpu {

// How many problems make a tile; 0 if they are too large for the lanes.
int lane_tile_problems(Index blocks, Index dim, Index element_size);

// Solves and writes one tile, or differentiates it.
template <class T>
void run_lanes(const Plan<T>& plan, Index first_problem, int problems);

}  // namespace batchprox::cpu
