// A polytope as a domain: finding where it lies, and whether it is empty or unbounded.
#include <algorithm>

#include "core/check.hpp"
#include "disperse/domain.hpp"
#include "disperse/simplex.hpp"

namespace batchprox::dispersion {
namespace {

// The rows in a frame, with unit normals, each loosened by `ulps` of its terms.
Rows rows_in(const Frame& frame, const Rows& given, double ulps) {
  Rows rows{given.width};
  for (int j = 0; j < given.size(); ++j) {
    const Span normal = given[j].first(frame.dim());
    long double side = given[j].back();
    long double terms = std::abs(side);
    long double squares = 0;
    for (int axis = 0; axis < frame.dim(); ++axis) {
      const long double entry = normal[axis];
      side -= entry * frame.origin[axis];
      terms += std::abs(entry * frame.origin[axis]);
      squares += entry * entry;
    }
    if (squares == 0) continue;
    const long double length = std::sqrt(squares);
    const std::span<double> row = rows.append_zeros();
    for (int axis = 0; axis < frame.dim(); ++axis) {
      row[axis] = static_cast<double>(normal[axis] / length);
    }
    row.back() = static_cast<double>((side + ulps * epsilon * terms) / length / frame.unit);
  }
  return rows;
}

struct Extent {
  Cell box;
  Vector middle;
  int open_axis = -1;  // One on which the polytope reaches the side of the cube.
};

// Of the part of the polytope within [−1, 1] on every axis; none if that is empty.
std::optional<Extent> extent_in_cube(const Rows& rows) {
  const int dim = rows.width - 1;
  const Cell cube{Vector(dim, -1), Vector(dim, 1)};
  Extent extent{cube, Vector(dim)};
  Simplex program;
  for (int axis = 0; axis < dim; ++axis) {
    for (const double sign : {-1.0, 1.0}) {
      Vector cost(dim);
      cost[axis] = sign;
      program.reset(cube, cost, cost);
      for (int j = 0; j < rows.size(); ++j) program.add_row(rows[j].first(dim), rows[j].back());
      if (program.solve() != Simplex::Outcome::optimal) return std::nullopt;
      const double reach = program.bound();
      (sign > 0 ? extent.box.upper : extent.box.lower)[axis] = sign * reach;
      add_scaled(extent.middle, 0.5 / dim, program.solution());
      if (reach > 0.999) {
        extent.open_axis = axis;
        return extent;
      }
    }
    // On a flat axis, rounding can cross the two sides.
    if (extent.box.width(axis) < 0) std::swap(extent.box.lower[axis], extent.box.upper[axis]);
  }
  return extent;
}

[[noreturn]] void refuse_empty() {
  detail::refuse("the polytope is empty: no point meets all of its rows");
}

// Looks in ever larger cubes around the origin, and returns a frame that fits what it finds.
Frame locate(const Rows& given) {
  Frame frame{Vector(given.width - 1)};
  const Rows plain = rows_in(frame, given, 0);
  double nearest = infinity;
  double farthest = 0;
  for (int j = 0; j < plain.size(); ++j) {
    const double distance = std::abs(plain[j].back());
    if (distance > 0) nearest = std::min(nearest, distance);
    farthest = std::max(farthest, distance);
  }
  if (farthest == 0) nearest = farthest = 1;

  std::optional<Extent> last;
  for (frame.unit = 16 * nearest; frame.unit < std::min(1e10 * farthest, 1e300);
       frame.unit *= 1e3) {
    last = extent_in_cube(rows_in(frame, given, 0));
    if (!last || last->open_axis >= 0) continue;
    Vector center = last->box.center();
    scale(center, frame.unit);
    return {center, frame.unit * (last->box.width(last->box.widest_axis()) + 1e-9)};
  }
  if (!last) refuse_empty();
  detail::refuse("the polytope is unbounded along coordinate ", last->open_axis + 1, " of ",
                 frame.dim(), "; its rows must enclose a bounded region");
}

}  // namespace

Domain polytope_domain(const Polytope& polytope, int dim) {
  const Rows given{dim + 1, polytope.rows};
  for (int j = 0; j < given.size(); ++j) {
    const Span normal = given[j].first(dim);
    const bool zero = std::all_of(normal.begin(), normal.end(), [](double a) { return a == 0; });
    if (zero && given[j].back() < 0) refuse_empty();
  }
  const Frame frame = locate(given);
  // Rounding in the rows of a flat polytope can leave it empty by an ulp.
  for (const double ulps : {0, 4}) {
    const Rows rows = rows_in(frame, given, ulps);
    const std::optional<Extent> extent = extent_in_cube(rows);
    if (!extent || extent->open_axis >= 0) continue;
    return {RegionKind::polytope, frame, extent->box, extent->middle, rows};
  }
  refuse_empty();
}

}  // namespace batchprox::dispersion
