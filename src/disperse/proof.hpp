// Branch and bound over cells of the region.
#pragma once

#include "disperse/polish.hpp"
#include "disperse/pulse.hpp"

namespace batchprox::dispersion {

struct Proof {
  double bound;
  Index cells;
};

// The bound of the point whose farthest corner of the cell is nearest.
double corner_bound(const Instance& instance, const Cell& cell, Subset points);

// Splits the cell with the highest bound until none is above (1 + tol) × the best peak, or
// `max_cells` have been examined. Better points that it meets are polished and added to `peaks`.
Proof prove(Model& model, Peaks& peaks, double tol, Index max_cells, Pulse& pulse);

// Looks for local maxima in every cell that could hold one better than the last of `peaks`.
// Returns the cells examined.
Index survey(Model& model, Peaks& peaks, Index max_cells, Pulse& pulse);

}  // namespace batchprox::dispersion
