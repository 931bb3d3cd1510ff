// A region in the coordinates that the solver works in.
#pragma once

#include <optional>

#include "batchprox/disperse.hpp"
#include "common/disperse/tables.hpp"
#include "disperse/vectors.hpp"

namespace batchprox::dispersion {

// Coordinates in which the region is near the origin and of size about 1, so that no offset costs
// precision. A hull's frame spans only the hull, which makes a flat one solid.
struct Frame {
  Vector origin;
  double unit = 1;
  Rows axes = {};  // Orthonormal; none means the user's own.

  [[nodiscard]] int dim() const;
  void from_user(Span user, std::span<double> x) const;
  void to_user(Span x, std::span<double> user) const;
};

struct Domain {
  RegionKind kind = RegionKind::box;
  Frame frame;
  Cell box = {};       // Around the region.
  Vector middle = {};  // Within it.
  // A hull's vertices, or a polytope's rows (a, b) with ‖a‖ = 1; each of length dim + 1.
  Rows faces = {};
  // The region as the user gave it, in their coordinates.
  Cell user_box = {};
  const Region* given = nullptr;

  [[nodiscard]] int dim() const { return box.dim(); }
  [[nodiscard]] double radius() const { return box.upper[0]; }  // Of a ball.
  [[nodiscard]] bool curved() const {
    return kind == RegionKind::ball || kind == RegionKind::custom;
  }

  // Fills the part of `tables` that describes the region.
  template <class T>
  void write(const Tables<T>& tables) const;

  // The custom projection, in the frame.
  void project_custom(std::span<double> x) const;

  // x in the user's coordinates, with what rounding left outside the region moved in.
  [[nodiscard]] Vector to_user(Span x) const;

  // At least the number of the region's faces that meet the cell, or else its dimension.
  [[nodiscard]] int faces_meeting(const Cell& cell) const;
};

// Questions about one domain, with the scratch memory that they need. For one thread.
class Geometry {
 public:
  explicit Geometry(const Domain& domain);

  void project(std::span<double> x);
  [[nodiscard]] bool contains(Span x);

  // A half-space (a, b), a·y ≤ b, that holds the region but not x. None if x, which must be in the
  // domain's box, is in the region. Not for hulls.
  [[nodiscard]] std::optional<Vector> cut(Span x);

 private:
  const Domain& domain_;
  Layout layout_;
  Vector tables_, scratch_;
};

// Whether the region is the same for all points.
bool is_fixed(const Region& region);

// Throws InvalidArgument for a polytope that is empty or unbounded. `region` must outlive it.
Domain make_domain(const Region& region, const Rows& points);
Domain hull_domain(const Rows& points);
Domain polytope_domain(const Polytope& polytope, int dim);

Cell bounding_box(const Rows& points);

template <class T>
void Domain::write(const Tables<T>& tables) const {
  for (int axis = 0; axis < dim(); ++axis) {
    tables.lower()[axis] = static_cast<T>(box.lower[axis]);
    tables.upper()[axis] = static_cast<T>(box.upper[axis]);
    tables.middle()[axis] = static_cast<T>(middle[axis]);
  }
  for (int j = 0; j < tables.faces; ++j) {
    for (int axis = 0; axis <= dim(); ++axis) {
      tables.face_row(axis)[j] = static_cast<T>(faces[j][axis]);
    }
  }
}

}  // namespace batchprox::dispersion
