// The regions that points span on the globe.
#include "disperse/region/globe.hpp"

#include "core/check.hpp"
#include "disperse/region/domain.hpp"

namespace batchprox::dispersion {
namespace {

// Longitudes run from −180 to 180, or from 0 to 360.
double last_longitude_of(const Matrix& points) {
  const Cell box = bounding_box(points);
  return box.lower[0] >= 0 && box.upper[0] > 180 ? 360 : 180;
}

}  // namespace

Matrix globe::joined(Matrix points) {
  const double last = last_longitude_of(points);
  Vector sorted;
  for (int i = 0; i < points.size(); ++i) {
    double& longitude = points[i][0];
    longitude += longitude > last ? -360 : longitude < last - 360 ? 360 : 0;
    sorted.push_back(longitude);
  }
  std::sort(sorted.begin(), sorted.end());
  double west = sorted.front();
  double widest = west + 360 - sorted.back();
  for (std::size_t k = 1; k < sorted.size(); ++k) {
    if (const double gap = sorted[k] - sorted[k - 1]; gap > widest) {
      widest = gap;
      west = sorted[k];
    }
  }
  for (int i = 0; i < points.size(); ++i) points[i][0] += points[i][0] < west ? 360 : 0;
  return points;
}

Cell globe::box_around(const Matrix& points) {
  if (points.size() == 0) return whole();
  const Cell box = bounding_box(joined(points));
  const bool in_hemisphere = box.width(0) <= 180 || box.lower[1] > 0 || box.upper[1] < 0;
  return in_hemisphere ? box : whole();
}

Domain spanned_domain(const Matrix& points, bool hull, const DisperseOptions& options) {
  Domain domain = box_domain(globe::box_around(points), options);
  if (hull && domain.user_box.width(0) > 180) {
    detail::refuse("the points span more than 180 degrees of longitude, so they have no hull; ",
                   "give a box or a polygon");
  }
  // Points along a meridian or a parallel have their box for a hull.
  if (hull && domain.user_box.width(0) > 0 && domain.user_box.width(1) > 0) {
    const Matrix joined = globe::joined(points);
    Polygon::Ring ring;
    for (const int i : hull_corners(joined)) ring.insert(ring.end(), {joined[i][0], joined[i][1]});
    if (ring.size() < 6) detail::refuse("the points lie on one line, so their hull has no area");
    domain = polygon_domain({{{ring}}}, options);
  }
  domain.last_longitude = last_longitude_of(points);
  return domain;
}

}  // namespace batchprox::dispersion
