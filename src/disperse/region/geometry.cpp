#include "disperse/region/geometry.hpp"

#include <algorithm>

#include "common/disperse/project.hpp"

namespace batchprox::dispersion {
namespace {

// In the domain's own units, a point this far outside the region counts as inside.
constexpr double inside_tolerance = 4e-13;

}  // namespace

Geometry::Geometry(const Domain& domain)
    : domain_(domain), shape_{domain.kind, domain.dim(), 0, domain.faces.size()} {}

// They are filled on first use, since a box or an outline needs none.
Tables<const double> Geometry::tables() {
  if (tables_.empty()) {
    tables_.resize(shape_.size());
    scratch_.resize(cone_scratch_size(shape_));
    domain_.write(Tables<double>{shape_, tables_.data()}, domain_.units);
  }
  return {shape_, tables_.data()};
}

void Geometry::to_own_units(std::span<double> x) const {
  for (int axis = 0; axis < shape_.dim; ++axis) x[axis] /= domain_.units[axis];
}

void Geometry::project(std::span<double> x) {
  if (domain_.kind == RegionKind::box) return domain_.box.clamp(x);
  if (domain_.kind == RegionKind::custom) return domain_.project_custom(x);
  if (domain_.outline) return domain_.outline->project(x);
  const Tables<const double> region = tables();
  // A polytope's projection is a step from x, so a second mends the rounding of a long first one.
  for (int attempt = 0; attempt < 3; ++attempt) {
    to_own_units(x);
    dispersion::project(OneThread{}, region, x.data(), scratch_.data());
    for (int axis = 0; axis < shape_.dim; ++axis) x[axis] *= domain_.units[axis];
    if (domain_.kind != RegionKind::polytope || !cut(x)) return;
  }
  std::copy(domain_.middle.begin(), domain_.middle.end(), x.begin());
}

bool Geometry::contains(Span x) {
  Vector gap(x.begin(), x.end());
  project(gap);
  add_scaled(gap, -1, x);
  to_own_units(gap);
  return norm(gap) <= inside_tolerance;
}

std::optional<Vector> Geometry::cut(Span x) {
  if (domain_.kind == RegionKind::box) return std::nullopt;
  if (domain_.kind == RegionKind::polytope) {
    const Matrix& rows = domain_.faces;
    const Largest<double> worst =
        OneThread{}.largest(rows.size(), [&](int j) { return dot(x, rows[j]) - rows[j].back(); });
    if (worst.value <= inside_tolerance) return std::nullopt;
    return Vector(rows[worst.index].begin(), rows[worst.index].end());
  }
  Vector normal(x.begin(), x.end());
  Vector foot = normal;
  // A point barely outside gives a poor normal, so take it again from one unit farther out.
  for (int pass = 0; pass < 2; ++pass) {
    project(foot);
    add_scaled(normal, -1, foot);
    to_own_units(normal);
    const double distance = norm(normal);
    if (distance <= inside_tolerance) return std::nullopt;
    scale(normal, 1 / distance);
    if (pass == 0) {
      for (int axis = 0; axis < shape_.dim; ++axis)
        foot[axis] += normal[axis] * domain_.units[axis];
      normal = foot;
    }
  }
  to_own_units(normal);
  // A hull's side comes from its vertices, so that it holds whatever the projection's error.
  const auto reach = [&](int j) { return dot(normal, domain_.faces[j]); };
  normal.push_back(domain_.kind == RegionKind::hull
                       ? OneThread{}.largest(domain_.faces.size(), reach).value
                       : dot(normal, foot));
  return normal;
}

Vector Geometry::mix_user_vertices(Span x) {
  Vector own(x.begin(), x.end());
  to_own_units(own);
  const Tables<const double> region = tables();
  ConeFit<double, OneThread> cone({}, region, scratch_.data());
  cone.fit(own.data());

  // Offsets from one vertex keep their detail where the coordinates are large.
  const Span first = domain_.user_vertices[cone.size() > 0 ? cone.face(0) : 0];
  const double total = OneThread{}.sum(cone.size(), [&](int k) { return cone.share(k); });
  Vector user(first.size());
  for (int k = 1; k < cone.size(); ++k) {
    const Span vertex = domain_.user_vertices[cone.face(k)];
    for (std::size_t i = 0; i < user.size(); ++i) {
      user[i] += cone.share(k) / total * (vertex[i] - first[i]);
    }
  }
  add_scaled(user, 1, first);
  return user;
}

}  // namespace batchprox::dispersion
