// Points and rings in the plane.
#pragma once

#include <array>

#include "disperse/vectors.hpp"

namespace batchprox::dispersion {

using Point = std::array<double, 2>;
// An edge runs from each vertex to the next, and from the last to the first.
using Ring = std::vector<Point>;

struct Segment {
  Point from, to;

  // It is exact at both ends, and along an edge that follows an axis.
  [[nodiscard]] Point at(double share) const {
    if (share >= 1) return to;
    return {from[0] + share * (to[0] - from[0]), from[1] + share * (to[1] - from[1])};
  }
};

inline Point as_point(Span x) { return {x[0], x[1]}; }

// 1 if c is to the left of the line from a to b, −1 if to the right, and 0 if on it. It is exact.
int side_of(const Point& a, const Point& b, const Point& c);

// Positive if the ring runs anticlockwise.
double signed_area(const Ring& ring);

// The points at the corners of their convex hull, anticlockwise.
std::vector<int> hull_corners(const Matrix& points);

}  // namespace batchprox::dispersion
