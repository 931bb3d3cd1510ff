#include "disperse/region/domain.hpp"

#include <algorithm>

#include "core/check.hpp"
#include "disperse/policy.hpp"
#include "disperse/region/geometry.hpp"
#include "disperse/region/globe.hpp"

namespace batchprox::dispersion {
namespace {

Cell expand(const Box& box, int dim) {
  const auto each = [&](const Vector& side) {
    return side.size() == 1 ? Vector(dim, side[0]) : side;
  };
  return {each(box.lower), each(box.upper)};
}

Domain ball_domain(const Ball& ball, const DisperseOptions& options) {
  if (ball.radius == 0) return box_domain({ball.center, ball.center}, options);
  const std::size_t dim = ball.center.size();
  Cell user_box{ball.center, ball.center};
  add_scaled(user_box.lower, -ball.radius, Vector(dim, 1));
  add_scaled(user_box.upper, ball.radius, Vector(dim, 1));
  return {.kind = RegionKind::ball,
          .frame = options.scale ? Frame{ball.center, 0.5, Vector(dim, 2 * ball.radius)}
                                 : Frame{ball.center, ball.radius},
          .box = {Vector(dim, -1), Vector(dim, 1)},
          .middle = Vector(dim),
          .user_box = user_box};
}

Domain custom_domain(const Cell& bounds, const DisperseOptions& options) {
  Domain domain = box_domain(bounds, options);
  domain.kind = RegionKind::custom;
  // The user's projection is Euclidean in the user's own units.
  const Vector& lengths = domain.frame.lengths;
  const double longest = *std::max_element(lengths.begin(), lengths.end());
  for (int axis = 0; axis < domain.dim(); ++axis) domain.units[axis] = longest / lengths[axis];
  return domain;
}

void move_into_ball(const Ball& ball, Vector& x) {
  for (int attempt = 0; attempt < 16; ++attempt) {
    Vector inward = ball.center;
    add_scaled(inward, -1, x);
    const double distance = norm(inward);
    if (distance <= ball.radius * (1 - epsilon)) return;
    nudge(x, detail::larger(1 - ball.radius / distance, 0.0), inward);
  }
}

}  // namespace

int Frame::dim() const {
  return axes.values.empty() ? static_cast<int>(origin.size()) : axes.size();
}

void Frame::from_user(Span user, std::span<double> x) const {
  const auto shifted = [&](std::size_t i) { return (user[i] - origin[i]) / (unit * lengths[i]); };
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
  for (std::size_t i = 0; i < user.size(); ++i) user[i] = origin[i] + unit * lengths[i] * user[i];
}

double Domain::width_of(const Cell& cell, int axis) const {
  return cell.width(axis) * (geographic && axis == 0 ? globe::widest_parallel(cell) : 1);
}

double Domain::radius_of(const Cell& cell) const {
  return geographic ? globe::radius_of(cell) : std::sqrt(cell.squared_half_diagonal());
}

double Domain::distance(Span a, Span b) const {
  return geographic ? globe::arc(globe::direction_of(a), globe::direction_of(b))
                    : std::sqrt(squared_distance(a, b));
}

Cell Domain::neighbourhood(Span x, double reach) const {
  Cell cell = box;
  for (int axis = 0; axis < dim(); ++axis) {
    // Near a pole a short way spans many meridians, of which a linear model can follow only a few.
    const double span =
        geographic && axis == 0 ? std::min(reach / std::abs(std::cos(x[1])), 0.5) : reach;
    cell.lower[axis] = x[axis] - span;
    cell.upper[axis] = x[axis] + span;
  }
  box.clamp(cell.lower);
  box.clamp(cell.upper);
  return cell;
}

double Domain::feature_size(int axis, double to_nearest) const {
  const double width = width_of(box, axis);
  return width <= policy::negligible_axis * to_nearest ? to_nearest
                                                       : std::min(to_nearest, 4 * width);
}

int Domain::faces_meeting(const Cell& cell) const {
  if (outline) return outline->count_meeting(cell);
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

template <class T>
void Domain::write(const Tables<T>& tables, Span axis_units) const {
  for (int axis = 0; axis < dim(); ++axis) {
    tables.lower()[axis] = static_cast<T>(box.lower[axis] / axis_units[axis]);
    tables.upper()[axis] = static_cast<T>(box.upper[axis] / axis_units[axis]);
    tables.middle()[axis] = static_cast<T>(middle[axis] / axis_units[axis]);
  }
  Vector face;
  for (int j = 0; j < tables.faces; ++j) {
    face.assign(faces[j].begin(), faces[j].end());
    const bool is_row = kind == RegionKind::polytope;
    for (int axis = 0; axis < dim(); ++axis) {
      face[axis] = is_row ? face[axis] * axis_units[axis] : face[axis] / axis_units[axis];
    }
    if (is_row) scale(face, 1 / norm(Span(face).first(dim())));
    for (int axis = 0; axis <= dim(); ++axis) tables.face_row(axis)[j] = static_cast<T>(face[axis]);
  }
}

template void Domain::write(const Tables<float>&, Span) const;
template void Domain::write(const Tables<double>&, Span) const;

void Domain::project_custom(std::span<double> x) const {
  frame.to_user(x, x);
  std::get<ConvexSet>(*given).project(x);
  for (int axis = 0; axis < dim(); ++axis) {
    const double slack = 1e-9 * (frame.unit * frame.lengths[axis] + std::abs(frame.origin[axis]));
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
      user_box.clamp(user);
      if (const auto* sides = std::get_if<Box>(given);
          sides != nullptr && sides->lower[0] > sides->upper[0] && user[0] > 180) {
        // The box crosses the date line, and its upper side was moved by a turn.
        const double turned = std::min(user[0] - 360, sides->upper[0]);
        if (turned >= -180) user[0] = turned;
      }
      break;
    case RegionKind::hull:
      user = Geometry(*this).mix_user_vertices(x);
      user_box.clamp(user);
      break;
    case RegionKind::ball:
      move_into_ball(std::get<Ball>(*given), user);
      break;
    case RegionKind::polytope:
      move_into_polytope(*this, user);
      break;
    case RegionKind::polygon:
      move_into_polygon(*this, user);
      break;
    case RegionKind::custom:
      std::get<ConvexSet>(*given).project(user);
  }
  if (user[0] > last_longitude) user[0] -= 360;
  return user;
}

void nudge(Vector& x, double distance, Span direction) {
  const Vector before = x;
  add_scaled(x, distance, direction);
  if (x != before) return;
  for (std::size_t axis = 0; axis < x.size(); ++axis) {
    if (direction[axis] != 0) x[axis] = std::nextafter(x[axis], direction[axis] * infinity);
  }
}

bool is_fixed(const Region& region, Index points, const DisperseOptions& options) {
  const auto* box = std::get_if<BoundingBox>(&region);
  if (box != nullptr) return options.geographic && (!box->fitted || points == 0);
  return !std::holds_alternative<Hull>(region);
}

Domain box_domain(const Cell& box, const DisperseOptions& options) {
  Domain domain{
      .frame = {box.center()}, .box = box, .geographic = options.geographic, .user_box = box};
  Frame& frame = domain.frame;
  if (options.geographic) {
    frame = {Vector(2), globe::degrees_per_radian};
  } else if (options.scale) {
    for (int axis = 0; axis < box.dim(); ++axis) {
      if (box.width(axis) > 0) frame.lengths[axis] = box.width(axis);
    }
  } else if (const double half_width = box.width(box.widest_axis()) / 2; half_width > 0) {
    frame.unit = std::ldexp(1.0, std::ilogb(half_width) + 1);  // A power of two scales exactly.
  }
  frame.from_user(box.lower, domain.box.lower);
  frame.from_user(box.upper, domain.box.upper);
  domain.middle = domain.box.center();
  return domain;
}

Domain make_domain(const Region& region, const Matrix& points, const DisperseOptions& options) {
  Domain domain;
  if (const auto* box = std::get_if<Box>(&region)) {
    Cell cell = expand(*box, points.width);
    if (cell.lower[0] > cell.upper[0]) cell.upper[0] += 360;  // It crosses the date line.
    domain = box_domain(cell, options);
  } else if (const auto* ball = std::get_if<Ball>(&region)) {
    domain = ball_domain(*ball, options);
  } else if (const auto* polytope = std::get_if<Polytope>(&region)) {
    domain = polytope_domain(*polytope, points.width, options.scale);
  } else if (const auto* polygon = std::get_if<Polygon>(&region)) {
    domain = polygon_domain(*polygon, options);
  } else if (const auto* set = std::get_if<ConvexSet>(&region)) {
    domain = custom_domain(expand(set->bounds, points.width), options);
  } else if (is_fixed(region, points.size(), options)) {
    domain = box_domain(globe::whole(), options);
  } else if (const bool hull = std::holds_alternative<Hull>(region); options.geographic) {
    domain = spanned_domain(points, hull, options);
  } else {
    domain = hull ? hull_domain(points, options.scale) : box_domain(bounding_box(points), options);
  }
  domain.given = &region;
  if (domain.kind == RegionKind::custom) domain.project_custom(domain.middle);
  return domain;
}

}  // namespace batchprox::dispersion
