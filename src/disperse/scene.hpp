// What a picture of a planar problem shows, in the user's coordinates. The command line and Python
// each draw it.
#pragma once

#include "batchprox/disperse.hpp"
#include "disperse/region/planar.hpp"

namespace batchprox::dispersion {

// On the globe, longitudes are moved by whole turns so that the region is in one piece.
struct Scene {
  std::vector<Ring> region;  // Outlines run anticlockwise, and holes clockwise.
  std::vector<Point> points;
  std::vector<Point> sites;
  // Around each site, the curve at the distance of its closest point. A NaN breaks it.
  std::vector<std::vector<Point>> circles;
  Point lower, upper;  // The corners of the view.
  double height_over_width = 1;

  // Shows more along one axis, so that the view has this shape without distortion.
  void widen_to(double shape);
};

Scene make_scene(const Matrix& points, const std::vector<Site>& sites, const Region& region,
                 const DisperseOptions& options);

}  // namespace batchprox::dispersion
