// A region in the coordinates that the solver works in.
#pragma once

#include <optional>
#include <string>

#include "batchprox/disperse.hpp"
#include "common/disperse/tables.hpp"
#include "disperse/region/outline.hpp"

namespace batchprox::dispersion {

// Coordinates in which the region is near the origin and of size about 1, so that no offset costs
// precision, and in which distances are Euclidean. A hull's frame spans only the hull, which makes
// a flat one solid. On the globe the frame is longitude and latitude in radians.
struct Frame {
  Vector origin;
  double unit = 1;
  Vector lengths = Vector(origin.size(), 1);  // What counts as 1 on each of the user's axes.
  Matrix axes = {};                           // Orthonormal; none means the user's own.

  [[nodiscard]] int dim() const;
  void from_user(Span user, std::span<double> x) const;
  void to_user(Span x, std::span<double> user) const;
};

struct Domain {
  RegionKind kind = RegionKind::box;
  Frame frame;
  Cell box = {};       // Around the region.
  Vector middle = {};  // Within it.
  // The region's own unit on each axis of the frame. Whether a point is inside is decided in these
  // units, so that an axis counts however short it is beside the others.
  Vector units = Vector(box.lower.size(), 1);
  // As in `Tables`, each of length dim + 1. A polytope's rows (a, b) have ‖a ∘ units‖ = 1.
  Matrix faces = {};
  std::optional<Outline> outline = {};  // Of a polygon, or of a planar hull.
  bool geographic = false;

  // The region as the user gave it, in their coordinates.
  Cell user_box = {};
  Matrix user_vertices = {};  // Of a hull, in the order of `faces`.
  std::optional<Outline> user_outline = {};
  const Region* given = nullptr;
  // The region was moved by a turn across the date line, so a longitude above this is moved back.
  double last_longitude = infinity;

  [[nodiscard]] int dim() const { return box.dim(); }
  [[nodiscard]] int user_dim() const { return static_cast<int>(frame.origin.size()); }
  [[nodiscard]] double radius() const { return box.upper[0]; }  // Of a ball.
  [[nodiscard]] bool curved() const {
    return kind == RegionKind::ball || kind == RegionKind::custom;
  }

  // Distances: along one axis of a cell, from its centre to its farthest point, and between points.
  [[nodiscard]] double width_of(const Cell& cell, int axis) const;
  [[nodiscard]] double radius_of(const Cell& cell) const;
  [[nodiscard]] double distance(Span a, Span b) const;
  // The part of the box within about `reach` of x on every axis.
  [[nodiscard]] Cell neighbourhood(Span x, double reach) const;
  // The length over which the objective changes its shape along an axis, at a place whose nearest
  // point is `to_nearest` away. It is less than that on a short axis.
  [[nodiscard]] double feature_size(int axis, double to_nearest) const;

  // At least the number of the region's faces that meet the cell, or else its dimension.
  [[nodiscard]] int faces_meeting(const Cell& cell) const;

  // Fills the part of `tables` that describes the region, with each axis in the unit given.
  template <class T>
  void write(const Tables<T>& tables, Span axis_units) const;

  // The custom projection, in the frame.
  void project_custom(std::span<double> x) const;

  // x in the user's coordinates, with what rounding left outside the region moved in.
  [[nodiscard]] Vector to_user(Span x) const;
};

// Whether the region is the same for all points.
bool is_fixed(const Region& region, Index points, const DisperseOptions& options);

// Throws InvalidArgument for a polytope or a polygon that is no region. `region` must outlive it.
Domain make_domain(const Region& region, const Matrix& points, const DisperseOptions& options);

Domain box_domain(const Cell& box, const DisperseOptions& options);
Domain hull_domain(const Matrix& points, bool scaled);
// The box or the hull of points on the globe.
Domain spanned_domain(const Matrix& points, bool hull, const DisperseOptions& options);
Domain polytope_domain(const Polytope& polytope, int dim, bool scaled);
Domain polygon_domain(const Polygon& polygon, const DisperseOptions& options);

// Each takes x in the user's coordinates.
void move_into_polytope(const Domain& domain, Vector& x);
void move_into_polygon(const Domain& domain, Vector& x);
// Whether x meets the user's own rows to rounding. Every other region holds what `to_user` gives.
bool meets_rows(const Domain& domain, Span x);

// Moves x by `distance` × `direction`, or by one float on each axis if that is too little.
void nudge(Vector& x, double distance, Span direction);

// For messages, as "hole 2 of part 3 of the polygon". Ring 0 is the outline.
std::string ring_name(const Polygon& polygon, int part, int ring);

}  // namespace batchprox::dispersion
