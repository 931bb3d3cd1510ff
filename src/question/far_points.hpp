// Points that lie far from the other points, or from the region.
#pragma once

#include <optional>

#include "disperse/vectors.hpp"

namespace batchprox::question {

enum class Metric { planar, scaled, globe };

// A point that is far outside all the others, and so probably stands for "missing". The more
// `problems` a batch has, the more one of them may look so by chance.
[[nodiscard]] std::optional<int> find_stray(const dispersion::Matrix& points, Metric metric,
                                            Index problems);

enum class Misfit {
  none,
  swapped,  // No point is in the region's box, but most would be with their axes swapped.
  far,      // The gap between the two boxes is larger than either.
};

[[nodiscard]] Misfit find_misfit(const dispersion::Matrix& points, const dispersion::Cell& region,
                                 Metric metric);

}  // namespace batchprox::question
