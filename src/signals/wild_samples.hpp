// Samples that lie far from their neighbours, as after a glitch or a cosmic ray. They are judged
// against medians of a few neighbours and not against a smoothing, which they would pull along.
// Every function takes a signal without its gaps.
#pragma once

#include <vector>

#include "batchprox/view.hpp"

namespace batchprox::signals {

// The positions of samples so far out that they will show in the result. A peak that has flanks is
// none, unless it dwarfs all else.
[[nodiscard]] std::vector<Index> find_wild_samples(View<const double> values);

// A factor for each sample's weight: 1 within the noise, falling to 0 for a wild sample.
[[nodiscard]] std::vector<double> robust_weights(View<const double> values);

}  // namespace batchprox::signals
