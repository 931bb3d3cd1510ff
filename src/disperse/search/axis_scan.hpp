// Moves between the basins of a box.
//
// In high dimension its maxima lie on corners and edges, and a climb that reaches a corner stays
// there, though a better point often lies farther along one of its edges.
#pragma once

#include "disperse/search/polish.hpp"

namespace batchprox::dispersion {

// Samples the line through x along each axis, and appends the other crests of the objective that
// are above `level`. Their values are estimates, and their distances are not set.
void scan_axes(const Instance& instance, Span x, double level, std::vector<Peak>& crests);

}  // namespace batchprox::dispersion
