// The local maxima below the best.
#pragma once

#include "common/progress.hpp"
#include "disperse/search/polish.hpp"

namespace batchprox::dispersion {

// Looks for local maxima in every cell that could hold one better than the last of `peaks`.
// Returns the cells examined.
Index list_maxima(Model& model, Peaks& peaks, Index max_cells, ProgressReporter& progress);

}  // namespace batchprox::dispersion
