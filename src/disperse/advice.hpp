// Signs that a problem is not the one that its user means, for the command line and Python to warn
// of.
#pragma once

#include <string>
#include <string_view>

#include "batchprox/disperse.hpp"
#include "disperse/vectors.hpp"

namespace batchprox::dispersion {

// What the names of the axes say, if anything.
enum class AxisNames { silent, angles, other };

// How the user would ask for each.
struct Remedies {
  std::string_view geographic;
  std::string_view scale;
};

// A sentence for each doubt. The arguments must have passed the checks of `disperse`.
std::vector<std::string> doubts(const Matrix& points, AxisNames names, const Region& region,
                                const DisperseOptions& options, const Remedies& remedies);

}  // namespace batchprox::dispersion
