#include "disperse/domain.hpp"

#include <algorithm>

#include "common/disperse/cone.hpp"
#include "core/check.hpp"

namespace batchprox::dispersion {
namespace {

// In the frame, a point this far outside the region counts as inside.
constexpr double inside_tolerance = 4e-13;

Cell expand(const Box& box, int dim) {
  const auto each = [&](const Vector& side) {
    return side.size() == 1 ? Vector(dim, side[0]) : side;
  };
  return {each(box.lower), each(box.upper)};
}

Domain box_domain(const Cell& box) {
  const double half_width = box.width(box.widest_axis()) / 2;
  // A power of two, so that scaling is exact.
  const double unit = half_width > 0 ? std::ldexp(1.0, std::ilogb(half_width) + 1) : 1;
  Domain domain{.frame = {box.center(), unit}, .box = box, .user_box = box};
  domain.frame.from_user(box.lower, domain.box.lower);
  domain.frame.from_user(box.upper, domain.box.upper);
  domain.middle = domain.box.center();
  return domain;
}

Domain ball_domain(const Ball& ball) {
  if (ball.radius == 0) return box_domain({ball.center, ball.center});
  const std::size_t dim = ball.center.size();
  return {.kind = RegionKind::ball,
          .frame = {ball.center, ball.radius},
          .box = {Vector(dim, -1), Vector(dim, 1)},
          .middle = Vector(dim)};
}

// The row that x breaks most, and by how much.
Largest<double> worst_row(const Rows& rows, Span x) {
  return OneThread{}.largest(rows.size(), [&](int j) { return dot(x, rows[j]) - rows[j].back(); });
}

// Moves x by `distance` × `direction`, or by one float on each axis if that is too little.
void step(Vector& x, double distance, Span direction) {
  const Vector before = x;
  add_scaled(x, distance, direction);
  if (x != before) return;
  for (std::size_t axis = 0; axis < x.size(); ++axis) {
    if (direction[axis] != 0) x[axis] = std::nextafter(x[axis], direction[axis] * infinity);
  }
}

constexpr int nudge_limit = 16;

void nudge_inside(const Ball& ball, Vector& x) {
  for (int nudge = 0; nudge < nudge_limit; ++nudge) {
    Vector inward = ball.center;
    add_scaled(inward, -1, x);
    const double distance = norm(inward);
    if (distance <= ball.radius * (1 - epsilon)) return;
    step(x, detail::larger(1 - ball.radius / distance, 0.0), inward);
  }
}

// Projects on to the broken rows, which lands exactly on a plain one such as x ≥ 0. In a corner
// that only converges, so it goes on to reflect in them, which ends. A flat polytope may hold no
// float at all; x then stays within rounding of it.
void nudge_inside(const Polytope& polytope, Vector& x) {
  const Rows rows{static_cast<int>(x.size()) + 1, polytope.rows};
  for (int nudge = 0; nudge < nudge_limit * rows.width; ++nudge) {
    const Largest<double> worst = worst_row(rows, x);
    if (worst.value <= 0) return;
    Vector inward(x.size());
    add_scaled(inward, -1, rows[worst.index]);
    step(x, (nudge < rows.width ? 1 : 2) * worst.value / dot(inward, inward), inward);
  }
}

}  // namespace

int Frame::dim() const {
  return axes.values.empty() ? static_cast<int>(origin.size()) : axes.size();
}

void Frame::from_user(Span user, std::span<double> x) const {
  const auto shifted = [&](std::size_t i) { return (user[i] - origin[i]) / unit; };
  for (int axis = 0; axis < std::ssize(x); ++axis) {
    x[axis] = axes.values.empty()
                  ? shifted(axis)
                  : sum(user.size(), [&](std::size_t i) { return shifted(i) * axes[axis][i]; });
  }
}

void Frame::to_user(Span x, std::span<double> user) const {
  if (axes.values.empty()) {
    std::copy(x.begin(), x.end(), user.begin());
  } else {
    std::fill(user.begin(), user.end(), 0);
    for (int axis = 0; axis < dim(); ++axis) add_scaled(user, x[axis], axes[axis]);
  }
  for (std::size_t i = 0; i < user.size(); ++i) user[i] = origin[i] + unit * user[i];
}

void Domain::project_custom(std::span<double> x) const {
  frame.to_user(x, x);
  std::get<ConvexSet>(*given).project(x);
  for (int axis = 0; axis < dim(); ++axis) {
    const double slack = 1e-9 * (frame.unit + std::abs(frame.origin[axis]));
    if (!(x[axis] >= user_box.lower[axis] - slack && x[axis] <= user_box.upper[axis] + slack)) {
      detail::refuse("region.project returned ", x[axis], " on axis ", axis,
                     "; it must lie within region.bounds, ", user_box.lower[axis], " to ",
                     user_box.upper[axis]);
    }
  }
  frame.from_user(x, x);
}

Vector Domain::to_user(Span x) const {
  Vector user(frame.origin.size());
  frame.to_user(x, user);
  switch (kind) {
    case RegionKind::box:
      for (int axis = 0; axis < dim(); ++axis) {
        if (x[axis] <= box.lower[axis]) user[axis] = user_box.lower[axis];
        if (x[axis] >= box.upper[axis]) user[axis] = user_box.upper[axis];
      }
      [[fallthrough]];
    case RegionKind::hull:
      user_box.clamp(user);
      break;
    case RegionKind::ball:
      nudge_inside(std::get<Ball>(*given), user);
      break;
    case RegionKind::polytope:
      nudge_inside(std::get<Polytope>(*given), user);
      break;
    case RegionKind::custom:
      std::get<ConvexSet>(*given).project(user);
  }
  return user;
}

int Domain::faces_meeting(const Cell& cell) const {
  int count = 0;
  if (kind == RegionKind::box) {
    for (int axis = 0; axis < dim(); ++axis) {
      count += cell.lower[axis] <= box.lower[axis] || cell.upper[axis] >= box.upper[axis];
    }
  } else if (kind == RegionKind::ball) {
    count = cell.squared_farthest(middle) >= square(radius());
  } else if (kind == RegionKind::polytope) {
    for (int j = 0; j < faces.size(); ++j) {
      const Span row = faces[j];
      const double reach = sum(dim(), [&](std::size_t i) {
        return detail::larger(row[i] * cell.lower[i], row[i] * cell.upper[i]);
      });
      count += reach >= row.back() - 1e-9;
    }
  } else {
    count = dim();
  }
  return count;
}

Geometry::Geometry(const Domain& domain)
    : domain_(domain),
      layout_{domain.kind, domain.dim(), 0, domain.faces.size()},
      tables_(layout_.size()),
      scratch_(cone_scratch_size(layout_)) {
  domain.write(Tables<double>{layout_, tables_.data()});
}

void Geometry::project(std::span<double> x) {
  if (domain_.kind == RegionKind::custom) return domain_.project_custom(x);
  const Tables<const double> tables{layout_, tables_.data()};
  // A polytope's projection is a step from x, so a second mends the rounding of a long first one.
  for (int attempt = 0; attempt < 3; ++attempt) {
    dispersion::project(OneThread{}, tables, x.data(), scratch_.data());
    if (domain_.kind != RegionKind::polytope || !cut(x)) return;
  }
  std::copy(domain_.middle.begin(), domain_.middle.end(), x.begin());
}

bool Geometry::contains(Span x) {
  if (domain_.kind != RegionKind::hull) return !cut(x);
  Vector nearest(x.begin(), x.end());
  project(nearest);
  return squared_distance(nearest, x) <= square(inside_tolerance);
}

std::optional<Vector> Geometry::cut(Span x) {
  if (domain_.kind == RegionKind::box) return std::nullopt;
  if (domain_.kind == RegionKind::polytope) {
    const Largest<double> worst = worst_row(domain_.faces, x);
    if (worst.value <= inside_tolerance) return std::nullopt;
    const Span row = domain_.faces[worst.index];
    return Vector(row.begin(), row.end());
  }
  Vector normal(x.begin(), x.end());
  Vector foot = normal;
  // A point barely outside gives a poor normal, so take it again from one unit farther out.
  for (int pass = 0; pass < 2; ++pass) {
    project(foot);
    add_scaled(normal, -1, foot);
    const double distance = norm(normal);
    if (distance <= inside_tolerance) return std::nullopt;
    scale(normal, 1 / distance);
    if (pass == 0) {
      add_scaled(foot, 1, normal);
      normal = foot;
    }
  }
  normal.push_back(dot(normal, foot));
  return normal;
}

bool is_fixed(const Region& region) {
  return !std::holds_alternative<BoundingBox>(region) && !std::holds_alternative<Hull>(region);
}

Cell bounding_box(const Rows& points) {
  Cell box{Vector(points.width, infinity), Vector(points.width, -infinity)};
  for (int i = 0, count = points.size(); i < count; ++i) {
    for (int axis = 0; axis < points.width; ++axis) {
      box.lower[axis] = std::min(box.lower[axis], points[i][axis]);
      box.upper[axis] = std::max(box.upper[axis], points[i][axis]);
    }
  }
  return box;
}

Domain make_domain(const Region& region, const Rows& points) {
  Domain domain;
  if (const auto* box = std::get_if<Box>(&region)) {
    domain = box_domain(expand(*box, points.width));
  } else if (const auto* ball = std::get_if<Ball>(&region)) {
    domain = ball_domain(*ball);
  } else if (const auto* polytope = std::get_if<Polytope>(&region)) {
    domain = polytope_domain(*polytope, points.width);
  } else if (const auto* set = std::get_if<ConvexSet>(&region)) {
    domain = box_domain(expand(set->bounds, points.width));
    domain.kind = RegionKind::custom;
  } else if (std::holds_alternative<Hull>(region)) {
    domain = hull_domain(points);
  } else {
    domain = box_domain(bounding_box(points));
  }
  domain.given = &region;
  if (domain.kind == RegionKind::custom) domain.project_custom(domain.middle);
  return domain;
}

}  // namespace batchprox::dispersion
