// The arguments of `disperse`, checked.
#pragma once

#include "batchprox/disperse.hpp"

namespace batchprox::dispersion {

// What can be checked without reading the points.
template <class T>
void check_arguments(const Backend& backend, const PointSets<T>& sets, const Region& region,
                     const DisperseOptions& options);

// The points and weights, in host memory.
template <class T>
void check_data(const PointSets<T>& sets, const DisperseOptions& options);

}  // namespace batchprox::dispersion
