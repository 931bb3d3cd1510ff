#include "disperse/scene.hpp"

#include <algorithm>

#include "disperse/region/domain.hpp"
#include "disperse/region/globe.hpp"

namespace batchprox::dispersion {
namespace {

using globe::degrees_per_radian;
using globe::pi;

constexpr int circle_steps = 240;

// The closed curve of at(angle).
template <class At>
std::vector<Point> trace(At at, int steps = circle_steps) {
  std::vector<Point> curve;
  for (int k = 0; k <= steps; ++k) curve.push_back(at(2 * pi * k / steps));
  return curve;
}

std::vector<Point> ellipse(Span center, double radius, Span lengths) {
  return trace([&](double angle) {
    return Point{center[0] + radius * lengths[0] * std::cos(angle),
                 center[1] + radius * lengths[1] * std::sin(angle)};
  });
}

std::vector<Point> circle_on_globe(Span center, double km) {
  const globe::Tangent tangent(
      Point{center[0] / degrees_per_radian, center[1] / degrees_per_radian});
  const double arc = km / earth_radius;
  return trace([&](double bearing) {
    globe::Direction u{};
    add_scaled(u, std::cos(arc), tangent.up);
    add_scaled(u, std::sin(arc) * std::cos(bearing), tangent.north);
    add_scaled(u, std::sin(arc) * std::sin(bearing), tangent.east);
    return Point{std::atan2(u[1], u[0]) * degrees_per_radian,
                 std::atan2(u[2], std::hypot(u[0], u[1])) * degrees_per_radian};
  });
}

Ring rectangle(const Cell& box) {
  return {as_point(box.lower),
          {box.upper[0], box.lower[1]},
          as_point(box.upper),
          {box.lower[0], box.upper[1]}};
}

// Cuts the polytope's box down by each row in turn.
Ring polytope_ring(const Domain& domain) {
  Ring ring = rectangle(domain.box);
  for (int j = 0; j < domain.faces.size(); ++j) {
    const Span row = domain.faces[j];
    const auto excess = [&](const Point& x) { return dot(x, row) - row.back() - 1e-9; };
    Ring kept;
    for (std::size_t k = 0; k < ring.size(); ++k) {
      const Segment edge{ring[k], ring[(k + 1) % ring.size()]};
      const double from = excess(edge.from);
      const double to = excess(edge.to);
      if (from <= 0) kept.push_back(edge.from);
      if ((from <= 0) != (to <= 0)) kept.push_back(edge.at(from / (from - to)));
    }
    ring = std::move(kept);
  }
  for (Point& vertex : ring) domain.frame.to_user(vertex, vertex);
  return ring;
}

std::vector<Ring> rings_of(const Domain& domain) {
  std::vector<Ring> rings(1);
  if (domain.user_outline) {
    rings.resize(domain.user_outline->edges().back().ring + 1);
    for (const Outline::Edge& edge : domain.user_outline->edges())
      rings[edge.ring].push_back(edge.from);
  } else if (domain.kind == RegionKind::hull) {
    for (const int i : hull_corners(domain.user_vertices)) {
      rings[0].push_back(as_point(domain.user_vertices[i]));
    }
  } else if (domain.kind == RegionKind::ball) {
    rings[0] = ellipse(domain.frame.origin, domain.frame.unit, domain.frame.lengths);
  } else {
    rings[0] =
        domain.kind == RegionKind::polytope ? polytope_ring(domain) : rectangle(domain.user_box);
  }
  return rings;
}

// Cuts the map at the widest band of longitude that no ring reaches, and returns the longitude
// opposite that band, which is the map's middle.
double join_across_date_line(std::vector<Ring>& rings) {
  std::vector<Point> spans;
  for (const Ring& ring : rings) {
    const auto [west, east] = std::ranges::minmax(ring);
    spans.push_back({west[0], east[0]});
  }
  std::vector<Point> sorted = spans;
  std::sort(sorted.begin(), sorted.end());
  double reached = sorted[0][1];
  Point widest{};
  for (const Point& span : sorted) {
    if (span[0] - reached > widest[1] - widest[0]) widest = {reached, span[0]};
    reached = std::max(reached, span[1]);
  }
  if (widest[1] - widest[0] <= std::max(sorted[0][0] + 360 - reached, 0.0)) {
    return (sorted[0][0] + reached) / 2;
  }
  for (std::size_t r = 0; r < rings.size(); ++r) {
    for (Point& vertex : rings[r]) vertex[0] += spans[r][0] < widest[1] ? 360 : 0;
  }
  return (widest[0] + widest[1]) / 2 + 180;
}

void wrap_longitudes(Scene& scene) {
  const double middle = join_across_date_line(scene.region);
  const auto wrap = [&](std::vector<Point>& places) {
    for (Point& place : places) place[0] = middle + std::remainder(place[0] - middle, 360.0);
  };
  wrap(scene.points);
  wrap(scene.sites);
  for (std::vector<Point>& circle : scene.circles) {
    wrap(circle);
    for (std::size_t k = circle.size(); k-- > 1;) {
      if (std::abs(circle[k][0] - circle[k - 1][0]) > 180)
        circle.insert(circle.begin() + k, {NAN, NAN});
    }
  }
}

// Widens the view until it is neither very tall nor very flat, with a unit as long on both axes.
void fit_view(Scene& scene, Matrix& shown, const Domain& domain) {
  std::erase_if(shown.values, [](double value) { return std::isnan(value); });
  const Cell box = bounding_box(shown);
  const Vector center = box.center();
  Point unit = as_point(domain.frame.lengths);
  if (domain.geographic) unit[0] = 1 / std::max(std::cos(center[1] / degrees_per_radian), 0.3);
  Point size{box.width(0) / unit[0], box.width(1) / unit[1]};
  if (size == Point{}) size = {1, 1};
  size = {std::max(size[0], size[1] / 1.25), std::max(size[1], size[0] / 3)};
  for (int axis = 0; axis < 2; ++axis) {
    scene.lower[axis] = center[axis] - 0.53 * size[axis] * unit[axis];
    scene.upper[axis] = center[axis] + 0.53 * size[axis] * unit[axis];
  }
  if (domain.geographic) {
    const double excess = std::max(scene.upper[0] - scene.lower[0] - 360, 0.0) / 2;
    scene.lower = {scene.lower[0] + excess, std::max(scene.lower[1], -90.0)};
    scene.upper = {scene.upper[0] - excess, std::min(scene.upper[1], 90.0)};
  }
  scene.height_over_width =
      (scene.upper[1] - scene.lower[1]) / unit[1] / ((scene.upper[0] - scene.lower[0]) / unit[0]);
}

}  // namespace

void Scene::widen_to(double shape) {
  const int axis = shape > height_over_width ? 1 : 0;
  const double growth = axis == 1 ? shape / height_over_width : height_over_width / shape;
  const double margin = (growth - 1) * (upper[axis] - lower[axis]) / 2;
  lower[axis] -= margin;
  upper[axis] += margin;
  height_over_width = shape;
}

Scene make_scene(const Matrix& points, const std::vector<Site>& sites, const Region& region,
                 const DisperseOptions& options) {
  const Domain domain = make_domain(region, points, options);
  Scene scene{};
  scene.region = rings_of(domain);
  for (int i = 0; i < points.size(); ++i) scene.points.push_back(as_point(points[i]));
  for (const Site& site : sites) {
    scene.sites.push_back(as_point(site.x));
    std::vector<Point>& circle = scene.circles.emplace_back();
    if (site.distance == infinity) continue;
    circle = domain.geographic ? circle_on_globe(site.x, site.distance)
                               : ellipse(site.x, site.distance, domain.frame.lengths);
  }
  if (domain.geographic) wrap_longitudes(scene);

  // A map shows its region, however far away some points are.
  Matrix shown{2};
  const auto show = [&](const std::vector<Point>& places) {
    for (const Point& place : places) shown.append(place);
  };
  for (const Ring& ring : scene.region) show(ring);
  if (!domain.geographic && domain.kind != RegionKind::polygon) show(scene.points);
  show(scene.circles[0]);
  fit_view(scene, shown, domain);
  return scene;
}

}  // namespace batchprox::dispersion
