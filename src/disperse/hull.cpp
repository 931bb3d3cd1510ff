// The convex hull as a domain. It is kept as vertices, since facets explode with the dimension.
#include <algorithm>

#include "common/disperse/group.hpp"
#include "disperse/domain.hpp"
#include "disperse/policy.hpp"

namespace batchprox::dispersion {
namespace {

// Gram-Schmidt on the point farthest from the span so far, until only rounding is left.
Frame spanning_frame(const Rows& points, const Cell& box) {
  Frame frame{.origin = {points[0].begin(), points[0].end()}};
  if (const double width = box.width(box.widest_axis()); width > 0) frame.unit = width;
  const double magnitude = std::max(norm(box.lower), norm(box.upper)) / frame.unit;
  const double rounding = 4 * epsilon * (magnitude + points.width);

  Rows rest = points;
  const int count = points.size();
  for (int i = 0; i < count; ++i) frame.from_user(points[i], rest[i]);
  frame.axes.width = points.width;
  while (frame.axes.size() < points.width) {
    const auto farthest = OneThread{}.largest(count, [&](int i) { return dot(rest[i], rest[i]); });
    if (farthest.value <= square(rounding)) break;
    Vector axis(rest[farthest.index].begin(), rest[farthest.index].end());
    for (int k = 0; k < frame.axes.size(); ++k) {
      add_scaled(axis, -dot(axis, frame.axes[k]), frame.axes[k]);
    }
    scale(axis, 1 / norm(axis));
    frame.axes.append(axis);
    for (int i = 0; i < count; ++i) add_scaled(rest[i], -dot(axis, rest[i]), axis);
  }
  if (frame.axes.values.empty()) frame.axes.append_zeros()[0] = 1;  // A single point.
  return frame;
}

// Drops the points that lie within the hull of those kept. Where most points are vertices this
// cannot pay, so the hull that sifts them stops growing.
void choose_vertices(const Rows& points, Domain& domain) {
  const int count = points.size();
  const auto keep = [&](Span point) {
    std::copy(point.begin(), point.end(), domain.faces.append_zeros().begin());
  };
  if (domain.dim() > policy::low_dim) {
    for (int i = 0; i < count; ++i) keep(points[i]);
    return;
  }
  keep(points[0]);
  std::optional<Geometry> kept(domain);
  for (Index k = 0; k < count; ++k) {
    // A prime stride visits each point once, and spreads those that came in order.
    const auto i = static_cast<int>(k * 2654435761 % count);
    while (domain.faces.size() < policy::most_sifted_vertices && !kept->contains(points[i])) {
      // The extreme point in the direction of one outside is a vertex (Clarkson).
      Vector outward(points[i].begin(), points[i].end());
      kept->project(outward);
      scale(outward, -1);
      add_scaled(outward, 1, points[i]);
      const auto reach = [&](const Rows& rows) {
        return OneThread{}.largest(rows.size(), [&](int j) { return dot(outward, rows[j]); });
      };
      const Largest<double> extreme = reach(points);
      const bool is_new = extreme.value > reach(domain.faces).value;
      keep(points[is_new ? extreme.index : i]);
      kept.emplace(domain);
      if (!is_new) break;
    }
    if (domain.faces.size() >= policy::most_sifted_vertices && !kept->contains(points[i])) {
      keep(points[i]);
    }
  }
}

}  // namespace

Domain hull_domain(const Rows& points) {
  const Cell user_box = bounding_box(points);
  Domain domain{
      .kind = RegionKind::hull, .frame = spanning_frame(points, user_box), .user_box = user_box};
  const int dim = domain.frame.dim();
  const int count = points.size();
  Rows inside{dim, Vector(static_cast<std::size_t>(count) * dim)};
  domain.middle.resize(dim);
  for (int i = 0; i < count; ++i) {
    domain.frame.from_user(points[i], inside[i]);
    add_scaled(domain.middle, 1.0 / count, inside[i]);
  }
  domain.box = bounding_box(inside);
  domain.faces.width = dim + 1;
  choose_vertices(inside, domain);
  return domain;
}

}  // namespace batchprox::dispersion
