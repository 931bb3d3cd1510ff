#include "disperse/advice.hpp"

#include <algorithm>

#include "core/check.hpp"
#include "disperse/region/domain.hpp"

namespace batchprox::dispersion {
namespace {

constexpr double unequal_ranges = 100;

// Invented points are small, or whole, or drawn from one interval on both axes. Places are not.
bool look_like_degrees(const Matrix& points) {
  if (points.width != 2 || points.size() < 3) return false;
  const Cell box = bounding_box(points);
  const auto size = [&](int axis) { return std::max(-box.lower[axis], box.upper[axis]); };
  const double larger = std::max(size(0), size(1));
  if (larger < 12 || larger > 360 || std::min(size(0), size(1)) > 90) return false;
  if (std::min(box.lower[0], box.lower[1]) < -180) return false;
  const double widest = box.width(box.widest_axis());
  const double narrowest = box.width(1 - box.widest_axis());
  const double mismatch =
      std::max(std::abs(box.lower[0] - box.lower[1]), std::abs(box.upper[0] - box.upper[1]));
  const auto is_precise = [](double value) { return std::abs(std::remainder(value, 0.5)) > 1e-9; };
  return mismatch > widest / 6 && widest < 20 * narrowest &&
         2 * std::ranges::count_if(points.values, is_precise) > std::ssize(points.values);
}

// Of the region's bounding box, but for the axes on which it is flat.
double ratio_of_ranges(const Matrix& points, const Region& region) {
  Cell box = bounding_box(points);
  if (std::holds_alternative<Ball>(region)) return 1;
  if (is_fixed(region, {})) box = make_domain(region, points, {}).user_box;
  double narrowest = infinity;
  for (int axis = 0; axis < box.dim(); ++axis) {
    if (box.width(axis) > 0) narrowest = std::min(narrowest, box.width(axis));
  }
  return box.width(box.widest_axis()) / narrowest;
}

// GeoJSON takes such an edge the long way round, which is seldom what was drawn.
bool jumps_the_date_line(const Polygon& polygon) {
  for (const std::vector<Polygon::Ring>& part : polygon.parts) {
    for (const Polygon::Ring& ring : part) {
      for (std::size_t i = 0; i < ring.size(); i += 2) {
        const double run = std::abs(ring[i] - ring[(i + 2) % ring.size()]);
        if (run > 180 && run < 359.99) return true;
      }
    }
  }
  return false;
}

}  // namespace

std::vector<std::string> doubts(const Matrix& points, AxisNames names, const Region& region,
                                const DisperseOptions& options, const Remedies& remedies) {
  using detail::message;
  if (options.geographic) {
    const auto* polygon = std::get_if<Polygon>(&region);
    if (polygon == nullptr || !jumps_the_date_line(*polygon)) return {};
    return {
        "an edge of the polygon spans more than 180 degrees of longitude, and is taken that long "
        "way round; to cross the date line, write -170 as 190, or cut the polygon there"};
  }
  std::vector<std::string> found;
  if (names == AxisNames::angles || (names == AxisNames::silent && look_like_degrees(points))) {
    found.push_back(
        message("the points look like longitude and latitude, but distances are planar; ",
                remedies.geographic, " takes them on the globe"));
  }
  if (const double ratio = options.scale ? 1 : ratio_of_ranges(points, region);
      ratio >= unequal_ranges) {
    found.push_back(message("one axis's range is ", static_cast<float>(std::round(ratio)),
                            " times another's, so the shorter hardly counts in a distance; ",
                            remedies.scale, " gives them equal weight"));
  }
  return found;
}

}  // namespace batchprox::dispersion
