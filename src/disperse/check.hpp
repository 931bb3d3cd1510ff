// The arguments of `disperse`, checked.
#pragma once

#include "batchprox/disperse.hpp"

namespace batchprox::dispersion {

// What can be checked without reading the points.
template <class T>
void check_arguments(const Backend& backend, const PointSets<T>& sets, const Region& region,
                     const DisperseOptions& options);

// The sets in host memory: as they are, or from a GPU into `copy`.
template <class T>
PointSets<T> on_host(const Backend& backend, PointSets<T> sets, std::vector<T>& copy);

// The points and weights, in host memory.
template <class T>
void check_data(const PointSets<T>& sets, const DisperseOptions& options);

}  // namespace batchprox::dispersion
