// Branch and bound over cells of the region.
#pragma once

#include "common/progress.hpp"
#include "disperse/proof/cell_tree.hpp"
#include "disperse/search/polish.hpp"

namespace batchprox::dispersion {

// Splits the cell with the highest bound until none is above (1 + tol) × the best peak, or the tree
// has examined `max_cells` in all. Better points that it meets are polished and added to `peaks`.
void prove(Model& model, CellTree& tree, Peaks& peaks, double tol, Index max_cells,
           ProgressReporter& progress);

}  // namespace batchprox::dispersion
