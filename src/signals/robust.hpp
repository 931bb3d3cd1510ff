// Weights that pass over samples far from their neighbours, as after a glitch or a cosmic ray. They
// are judged against medians of a few neighbours and not against a smoothing, which they would pull
// along.
#pragma once

#include <vector>

#include "batchprox/view.hpp"

namespace batchprox::signals {

// A factor for each sample's weight: 1 within the noise, falling to 0 for a wild sample. The signal
// comes without its gaps.
[[nodiscard]] std::vector<double> robust_weights(View<const double> values);

}  // namespace batchprox::signals
