#include "disperse/proof/model.hpp"

#include <algorithm>

#include "disperse/policy.hpp"
#include "disperse/region/globe.hpp"

namespace batchprox::dispersion {
namespace {

// Keeps rounding from cutting away a flat polytope.
constexpr double cut_slack = 16 * epsilon;

}  // namespace

Model::Model(const Instance& instance)
    : instance_(instance), domain_(instance.domain()), geometry_(domain_) {}

ModelOptimum Model::from_below(Span origin, const Cell& cell) {
  origin_.assign(origin.begin(), origin.end());
  lift_ = 0;
  points_ = instance_.all();
  if (instance_.dim() <= policy::low_dim) {
    const int nearest = instance_.nearest(origin).point;
    instance_.list_near(cell, instance_.corner_bound(cell, {&nearest, 1}), near_);
    points_ = near_;
  }
  if (domain_.geographic) linearise_on_globe(0, 0);
  return maximise(cell, -infinity);
}

ModelOptimum Model::from_above(const Cell& cell, Subset points, double cutoff) {
  origin_ = cell.center();
  lift_ = cell.squared_farthest(origin_);
  points_ = points;
  if (domain_.geographic) linearise_on_globe(globe::radius_of(cell), globe::bend_of(cell));
  return maximise(cell, cutoff);
}

void Model::linearise_on_globe(double radius, double bend) {
  const globe::Tangent tangent(origin_);
  tangents_.values.clear();
  for (const int i : points_) {
    const double arc = globe::arc(tangent.up, instance_.point(i));
    Point away = tangent.away_from(instance_.point(i));
    // From the antipode every way is as short, and any gives a true bound.
    if (norm(away) == 0) away[1] = 1;
    const double weight = instance_.weight(i);
    const double slope = 2 * weight * arc / norm(away);
    tangents_.append(std::array{slope * away[0] * tangent.north[2], slope * away[1],
                                weight * (square(arc) + square(radius) + (arc + radius) * bend)});
  }
}

// `shift` is the model's stand-in for ‖y‖², less ‖y‖² itself.
inline double Model::value_at(int slot, Span x, double shift) const {
  if (domain_.geographic) {
    const Span tangent = tangents_[slot];
    return tangent[2] + tangent[0] * (x[0] - origin_[0]) + tangent[1] * (x[1] - origin_[1]);
  }
  const int i = points_[slot];
  return instance_.weight(i) * (squared_distance(x, instance_.point(i)) + shift);
}

// Writes the plane's gradient to the front of `row_`, and returns its value at the origin.
double Model::write_plane(Plane plane) {
  std::fill(row_.begin(), row_.end(), 0);
  const int i = points_[plane.slot];
  for (int axis = 0; axis < instance_.dim(); ++axis) {
    const double from = plane.spherical ? 0 : origin_[axis];
    row_[axis] = domain_.geographic ? tangents_[plane.slot][axis]
                                    : 2 * instance_.weight(i) * (from - instance_.point(i)[axis]);
  }
  return value_at(
      plane.slot, origin_,
      plane.spherical ? square(domain_.radius()) - dot(origin_, origin_) + cut_slack : lift_);
}

// Points and faces join the program only when its solution breaks them.
ModelOptimum Model::maximise(const Cell& cell, double cutoff) {
  const int dim = instance_.dim();
  planes_.clear();
  choose_planes(origin_, infinity);
  begin(cell, false);

  int cuts_left = domain_.faces.size() + (domain_.kind == RegionKind::custom ? 8 + 4 * dim : 1);
  // A hull's program has a column for each vertex. A few cuts mostly close the cell without it.
  const bool is_hull = domain_.kind == RegionKind::hull;
  if (is_hull) cuts_left = cutoff > -infinity ? policy::hull_cuts(dim) : 0;
  if (domain_.kind == RegionKind::ball && norm(origin_) > 0) {
    Vector tangent = origin_;
    scale(tangent, 1 / norm(origin_));
    tangent.push_back(domain_.radius());
    add_cut(tangent);
  }

  ModelOptimum optimum;
  for (bool with_vertices = false;;) {
    const LinearProgram::Outcome outcome = program_.solve();
    if (outcome == LinearProgram::Outcome::infeasible) return {};
    optimum.x = solution(cell);
    optimum.inside = with_vertices;
    const double level = base_ + height_ * program_.solution()[dim];
    if (outcome == LinearProgram::Outcome::unfinished || level <= cutoff) break;

    const std::size_t known = planes_.size();
    if (choose_planes(optimum.x, level)) {
      for (std::size_t k = known; k < planes_.size(); ++k) add_plane(planes_[k]);
    } else if (domain_.outline) {
      optimum.inside = domain_.outline->contains(optimum.x);
      if (optimum.inside) break;
      return maximise_on_outline(cell);
    } else if (with_vertices) {
      break;
    } else {
      const std::optional<Vector> cut = geometry_.cut(optimum.x);
      optimum.inside = !cut;
      if (optimum.inside || (cuts_left == 0 && !is_hull)) break;
      with_vertices = cuts_left-- == 0;
      with_vertices ? begin(cell, true) : add_cut(*cut);
    }
  }
  optimum.bound = base_ + height_ * program_.bound();
  return optimum;
}

// The model is concave, and its maximum on the cell is outside the region. So it does not fall on
// the way there from any point of the region, and that way crosses an edge: the best point of the
// region is on an edge, whatever the region's shape.
ModelOptimum Model::maximise_on_outline(const Cell& cell) {
  ModelOptimum best{.inside = true};
  if (!domain_.outline) return best;
  domain_.outline->for_each_meeting(cell, [&](const Outline::Edge&, const Segment& part) {
    const auto too_low = [&](Plane plane) {
      return value_at(plane.slot, part.from, shift_at(part.from)) <= best.bound &&
             value_at(plane.slot, part.to, shift_at(part.to)) <= best.bound;
    };
    if (std::none_of(planes_.begin(), planes_.end(), too_low)) maximise_along(part, best);
  });
  return best;
}

// Along a segment each model is a line. Where a rising one crosses a falling one is a bound, and it
// is the maximum once no line passes below.
void Model::maximise_along(const Segment& segment, ModelOptimum& best) {
  lines_.clear();
  for (int slot = 0; slot < std::ssize(points_); ++slot) {
    const double start = value_at(slot, segment.from, shift_at(segment.from));
    lines_.push_back({start, value_at(slot, segment.to, shift_at(segment.to)) - start});
  }
  const auto height = [](const Point& line, double t) { return line[0] + t * line[1]; };
  const auto lowest = [&](double t) {
    return std::ranges::min(lines_, {}, [&](const Point& line) { return height(line, t); });
  };
  Point rising = lowest(0);
  Point falling = lowest(1);
  double t = rising[1] <= 0 ? 0 : 1;
  double bound = height(rising[1] <= 0 ? rising : falling, t);
  for (std::size_t left = lines_.size(); left > 0 && rising[1] > 0 && falling[1] < 0; --left) {
    t = std::clamp((falling[0] - rising[0]) / (rising[1] - falling[1]), 0.0, 1.0);
    bound = std::max(height(rising, t), height(falling, t));
    const Point below = lowest(t);
    if (below == rising || below == falling) break;
    bound = below[1] == 0 ? below[0] : bound;
    (below[1] > 0 ? rising : falling) = below;
  }
  if (bound <= best.bound) return;
  const Point x = segment.at(t);
  best.bound = bound;
  best.x.assign(x.begin(), x.end());
}

// Scales the program by the lowest plane, which is the first, and adds every plane chosen so far.
void Model::begin(const Cell& cell, bool with_vertices) {
  const int dim = instance_.dim();
  const int columns = dim + 1 + (with_vertices ? domain_.faces.size() : 0);
  bounds_.lower.assign(columns, 0);
  bounds_.upper.assign(columns, 1);
  cost_.assign(columns, 0);
  row_.resize(columns);
  lengths_.resize(dim);
  base_ = write_plane({planes_[0].slot});

  double longest = epsilon;
  for (int axis = 0; axis < dim; ++axis) {
    const double below = cell.lower[axis] - origin_[axis];
    const double above = cell.upper[axis] - origin_[axis];
    const double length = lengths_[axis] = std::max({cell.width(axis), -below, above});
    bounds_.lower[axis] = length > 0 ? below / length : 0;
    bounds_.upper[axis] = length > 0 ? above / length : 0;
    longest = std::max(longest, domain_.width_of(cell, axis));
  }
  const double weight = instance_.weight(points_[planes_[0].slot]);
  height_ = longest * std::max(2 * std::sqrt(weight * base_), weight * longest);
  // The level is at least 0 and at most what the lowest plane allows, with room to spare.
  bounds_.lower[dim] = -base_ / height_ - 1;
  bounds_.upper[dim] = std::sqrt(dim) + 1;
  cost_[dim] = 1;
  program_.reset(bounds_, cost_, row_);

  if (with_vertices) add_vertex_rows();
  for (const Plane plane : planes_) add_plane(plane);
}

// Appends the lowest few new planes that lie below `level` at x, lowest first.
bool Model::choose_planes(Span x, double level) {
  const double plain = shift_at(x);
  const bool on_ball = domain_.kind == RegionKind::ball && lift_ > 0;
  const double spherical = on_ball ? square(domain_.radius()) - dot(x, x) : infinity;
  const double shift = std::min(plain, spherical);
  if (level < infinity) level -= 1e-13 * height_ + 8 * epsilon * std::abs(level);

  low_.clear();
  for (int slot = 0; slot < std::ssize(points_); ++slot) {
    if (const double value = value_at(slot, x, shift); value < level) low_.push_back({value, slot});
  }
  const auto end = low_.begin() + std::min<Index>(std::ssize(low_), instance_.dim() + 2);
  std::partial_sort(low_.begin(), end, low_.end(),
                    [](const Low& a, const Low& b) { return a.value < b.value; });
  const std::size_t known = planes_.size();
  for (auto low = low_.begin(); low != end; ++low) {
    const Plane plane{low->slot, spherical < plain};
    if (std::find(planes_.begin(), planes_.end(), plane) == planes_.end()) planes_.push_back(plane);
  }
  return planes_.size() > known;
}

// level ≤ value + gradient·y
void Model::add_plane(Plane plane) {
  const double value = write_plane(plane);
  const double per_height = 1 / height_;
  for (int axis = 0; axis < instance_.dim(); ++axis) row_[axis] *= -lengths_[axis] * per_height;
  row_[instance_.dim()] = 1;
  const double shrink = 1 / norm(row_);
  scale(row_, shrink);
  program_.add_row(row_, shrink * (value - base_) * per_height);
}

void Model::add_cut(Span cut) {
  for (int axis = 0; axis < instance_.dim(); ++axis) row_[axis] = cut[axis] * lengths_[axis];
  row_.back() = 0;
  const double shrink = 1 / std::max(norm(row_), epsilon);
  scale(row_, shrink);
  program_.add_row(row_, shrink * (cut.back() + cut_slack - dot(origin_, cut)));
}

// x is a mix of the vertices, with shares that sum to 1.
void Model::add_vertex_rows() {
  const int dim = instance_.dim();
  const std::span<double> shares = std::span(row_).subspan(dim + 1);
  for (int axis = 0; axis <= dim; ++axis) {
    std::fill(row_.begin(), row_.end(), 0);
    if (axis == dim) {
      std::fill(shares.begin(), shares.end(), 1);
    } else if (const double width = domain_.box.width(axis); width > 0) {
      row_[axis] = -lengths_[axis] / width;
      for (int j = 0; j < std::ssize(shares); ++j) {
        shares[j] = (domain_.faces[j][axis] - origin_[axis]) / width;
      }
    }
    program_.add_row(row_, axis == dim ? 1 : 0, true);
  }
}

Vector Model::solution(const Cell& cell) const {
  const int dim = instance_.dim();
  const Span z = program_.solution();
  Vector x = origin_;
  if (std::ssize(z) == dim + 1) {
    for (int axis = 0; axis < dim; ++axis) {
      x[axis] = z[axis] <= bounds_.lower[axis]   ? cell.lower[axis]
                : z[axis] >= bounds_.upper[axis] ? cell.upper[axis]
                                                 : x[axis] + lengths_[axis] * z[axis];
    }
    cell.clamp(x);
    return x;
  }
  // From the shares, so that x is in the hull whatever the program's rounding.
  std::fill(x.begin(), x.end(), 0);
  double total = 0;
  for (int j = 0; j < std::ssize(z) - dim - 1; ++j) {
    if (const double share = z[dim + 1 + j]; share > 0) {
      add_scaled(x, share, domain_.faces[j]);
      total += share;
    }
  }
  if (!(total > 0)) return domain_.middle;
  scale(x, 1 / total);
  return x;
}

}  // namespace batchprox::dispersion
