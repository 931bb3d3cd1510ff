// The convex hull as a domain. It is kept as vertices, since facets explode with the dimension.
#include <algorithm>

#include "common/disperse/team.hpp"
#include "disperse/policy.hpp"
#include "disperse/region/geometry.hpp"

namespace batchprox::dispersion {
namespace {

// Gram-Schmidt on the point farthest from the span so far, until only rounding is left.
Frame spanning_frame(const Matrix& points, Cell box, bool scaled) {
  Frame frame{.origin = {points[0].begin(), points[0].end()}};
  for (int axis = 0; scaled && axis < box.dim(); ++axis) {
    if (box.width(axis) > 0) frame.lengths[axis] = box.width(axis);
    // A constant axis has no length to scale by, and no rounding to allow for.
    const double factor = box.width(axis) > 0 ? 1 / box.width(axis) : 0;
    box.lower[axis] *= factor;
    box.upper[axis] *= factor;
  }
  if (const double width = box.width(box.widest_axis()); width > 0) frame.unit = width;
  const double magnitude = std::max(norm(box.lower), norm(box.upper)) / frame.unit;
  const double rounding = 4 * epsilon * (magnitude + points.width);

  Matrix rest = points;
  const int count = points.size();
  for (int i = 0; i < count; ++i) frame.from_user(points[i], rest[i]);
  const Cell upright = bounding_box(rest);
  double log_volume = 0;  // Of the box along the new axes, over that of the upright one.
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
    double least = 0, most = 0;
    for (int i = 0; i < count; ++i) {
      const double along = dot(axis, rest[i]);
      least = detail::smaller(least, along);
      most = detail::larger(most, along);
      add_scaled(rest[i], -along, axis);
    }
    log_volume += std::log((most - least) / upright.width(frame.axes.size() - 1));
  }
  // Cells outside the hull are the costly ones, so a solid hull takes the tighter of the two boxes.
  if (frame.axes.size() == points.width && log_volume > 0) {
    frame.axes = {};
    return frame;
  }
  if (frame.axes.values.empty()) frame.axes.append_zeros()[0] = 1;  // A single point.
  return frame;
}

void add_vertex(Domain& domain, Span point) {
  std::copy(point.begin(), point.end(), domain.faces.append_zeros().begin());
}

// The domain's box, shrunk towards its middle until its corners are in the hull.
Cell inner_box(const Domain& domain, Geometry& hull) {
  const Vector& middle = domain.middle;
  Cell box = domain.box;
  Vector corner(box.dim());
  for (int k = 0, tries = 0; k < 1 << box.dim();) {
    for (int axis = 0; axis < box.dim(); ++axis) {
      corner[axis] = (k >> axis & 1) != 0 ? box.upper[axis] : box.lower[axis];
    }
    if (hull.contains(corner)) {
      ++k;
      continue;
    }
    if (++tries > 100) return {Vector(box.dim(), infinity), Vector(box.dim(), infinity)};
    for (Vector* side : {&box.lower, &box.upper}) {
      scale(*side, 0.98);
      add_scaled(*side, 0.02, middle);
    }
    k = 0;
  }
  return box;
}

// Returns the points that are not within the hull of those kept before, and makes them the domain's
// faces. Where most points are vertices this cannot pay, so the hull that sifts them stops growing.
std::vector<int> sift_vertices(const Matrix& points, Domain& domain) {
  const int count = points.size();
  const Index most = policy::sifted_vertices(count, domain.dim());
  std::vector<int> vertices;
  const auto keep = [&](int i) {
    vertices.push_back(i);
    add_vertex(domain, points[i]);
  };
  if (most == 0) {
    for (int i = 0; i < count; ++i) keep(i);
    return vertices;
  }
  keep(0);
  std::optional<Geometry> kept(domain);
  std::optional<Cell> inner;
  for (Index k = 0; k < count; ++k) {
    // A prime stride visits each point once, and spreads those that came in order.
    const auto i = static_cast<int>(k * 2654435761 % count);
    if (k == policy::sifted_first && domain.dim() <= policy::low_dim)
      inner = inner_box(domain, *kept);
    if (inner && inner->meets(points[i], points[i])) continue;
    while (!kept->contains(points[i])) {
      if (domain.faces.size() >= most) {
        keep(i);
        break;
      }
      // The extreme point in the direction of one outside is a vertex (Clarkson).
      Vector outward(points[i].begin(), points[i].end());
      kept->project(outward);
      for (int axis = 0; axis < domain.dim(); ++axis) {
        outward[axis] = (points[i][axis] - outward[axis]) / square(domain.units[axis]);
      }
      const auto reach = [&](const Matrix& rows) {
        return OneThread{}.largest(rows.size(), [&](int j) { return dot(outward, rows[j]); });
      };
      const Largest<double> extreme = reach(points);
      const bool is_new = extreme.value > reach(domain.faces).value;
      keep(is_new ? extreme.index : i);
      kept.emplace(domain);
      if (!is_new) break;
    }
  }
  return vertices;
}

// In the plane the facets are as few as the vertices, and the hull is also kept as an outline.
std::vector<int> trace_vertices(const Matrix& points, Domain& domain) {
  std::vector<int> vertices = hull_corners(points);
  Ring ring;
  for (const int i : vertices) {
    add_vertex(domain, points[i]);
    ring.push_back(as_point(points[i]));
  }
  if (ring.size() > 2) domain.outline.emplace(std::vector<Ring>{ring});
  return vertices;
}

}  // namespace

Domain hull_domain(const Matrix& points, bool scaled) {
  const Cell user_box = bounding_box(points);
  Domain domain{.kind = RegionKind::hull,
                .frame = spanning_frame(points, user_box, scaled),
                .user_box = user_box,
                .user_vertices = {points.width}};
  const int dim = domain.frame.dim();
  const int count = points.size();
  Matrix inside{dim, Vector(static_cast<std::size_t>(count) * dim)};
  domain.middle.resize(dim);
  for (int i = 0; i < count; ++i) {
    domain.frame.from_user(points[i], inside[i]);
    add_scaled(domain.middle, 1.0 / count, inside[i]);
  }
  domain.box = bounding_box(inside);
  for (int axis = 0; axis < dim; ++axis) {
    const double width = domain.box.width(axis);
    domain.units.push_back(width > 0 ? std::ldexp(1.0, std::ilogb(width)) : 1);
  }
  domain.faces.width = dim + 1;
  for (const int i : dim == 2 ? trace_vertices(inside, domain) : sift_vertices(inside, domain)) {
    domain.user_vertices.append(points[i]);
  }
  return domain;
}

}  // namespace batchprox::dispersion
