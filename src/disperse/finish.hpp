// The host's stages: from the ends of the search to a placement and its bound.
#pragma once

#include "disperse/search.hpp"

namespace batchprox::dispersion {

// `ends` are best first.
Placement finish(Cpu host, const Input& input, const Instance& instance,
                 const std::vector<End>& ends, const DisperseOptions& options, Pulse& pulse);

}  // namespace batchprox::dispersion
