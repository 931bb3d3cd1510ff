// A polytope as a domain: finding where it lies, and whether it is empty or unbounded.
#include <algorithm>

#include "common/disperse/team.hpp"
#include "core/check.hpp"
#include "disperse/region/domain.hpp"
#include "disperse/region/linear_program.hpp"

namespace batchprox::dispersion {
namespace {

// The box origin ± reach, in whose coordinates it is the cube from −1 to 1. Each axis has its own
// reach, because each may have its own unit.
struct Window {
  Vector origin;
  Vector reach;
};

// The rows in a window, with unit normals, each loosened by `ulps` of its terms.
Matrix rows_in(const Window& window, const Matrix& given, double ulps) {
  const int dim = given.width - 1;
  Matrix rows{given.width};
  for (int j = 0; j < given.size(); ++j) {
    const auto entry = [&](int axis) { return static_cast<long double>(given[j][axis]); };
    long double side = given[j].back();
    long double terms = std::abs(side);
    long double squares = 0;
    for (int axis = 0; axis < dim; ++axis) {
      side -= entry(axis) * window.origin[axis];
      terms += std::abs(entry(axis) * window.origin[axis]);
      squares += entry(axis) * window.reach[axis] * entry(axis) * window.reach[axis];
    }
    if (squares == 0) continue;
    const long double length = std::sqrt(squares);
    const std::span<double> row = rows.append_zeros();
    for (int axis = 0; axis < dim; ++axis) {
      row[axis] = static_cast<double>(entry(axis) * window.reach[axis] / length);
    }
    row.back() = static_cast<double>((side + ulps * epsilon * terms) / length);
  }
  return rows;
}

struct Extent {
  Cell box;
  Vector middle;
  int open_axis = -1;  // One on which the polytope reaches the side of the cube.
};

// Of the part of the polytope within [−1, 1] on every axis; none if that is empty.
std::optional<Extent> extent_in_cube(const Matrix& rows) {
  const int dim = rows.width - 1;
  const Cell cube{Vector(dim, -1), Vector(dim, 1)};
  Extent extent{cube, Vector(dim)};
  LinearProgram program;
  for (int axis = 0; axis < dim; ++axis) {
    for (const double sign : {-1.0, 1.0}) {
      Vector cost(dim);
      cost[axis] = sign;
      program.reset(cube, cost, cost);
      for (int j = 0; j < rows.size(); ++j) program.add_row(rows[j].first(dim), rows[j].back());
      if (program.solve() != LinearProgram::Outcome::optimal) return std::nullopt;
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

// A guess at each axis's unit: the median of where the rows cut it, which no scaling of the rows
// changes. A row through the origin is measured by its terms on the axes already known.
Vector guess_units(const Matrix& given) {
  const int dim = given.width - 1;
  Vector units(dim);
  for (int pass = 0; pass < 3; ++pass) {
    Vector sizes(given.size());
    for (int j = 0; j < given.size(); ++j) {
      sizes[j] = std::abs(given[j].back()) +
                 sum(dim, [&](std::size_t i) { return std::abs(given[j][i]) * units[i]; });
    }
    for (int axis = 0; axis < dim; ++axis) {
      Vector cuts;
      for (int j = 0; units[axis] == 0 && j < given.size(); ++j) {
        const double cut = sizes[j] / std::abs(given[j][axis]);
        if (cut > 1e-150 && cut < 1e150) cuts.push_back(cut);
      }
      if (cuts.empty()) continue;
      const auto median = cuts.begin() + (std::ssize(cuts) - 1) / 2;
      std::nth_element(cuts.begin(), median, cuts.end());
      units[axis] = *median;
    }
  }
  std::replace(units.begin(), units.end(), 0.0, 1.0);
  return units;
}

// The polytope as one window shows it.
struct Sighting {
  Window window;
  Matrix rows;
  Extent extent;

  [[nodiscard]] double user_width(int axis) const {
    return extent.box.width(axis) * window.reach[axis];
  }
  [[nodiscard]] bool is_flat(int axis) const {
    return user_width(axis) <=
           1e-11 * window.reach[axis] + 64 * epsilon * std::abs(window.origin[axis]);
  }
  [[nodiscard]] bool fills_window() const {
    for (int axis = 0; axis < extent.box.dim(); ++axis) {
      if (extent.box.width(axis) < 1.0 / 16 && !is_flat(axis)) return false;
    }
    return true;
  }
};

// Looks in ever larger windows of one shape around the origin. The last may still be too small.
Sighting locate(const Matrix& given, const Vector& units) {
  const Vector origin(units.size());
  const Matrix plain = rows_in({origin, units}, given, 0);
  double nearest = infinity;
  double farthest = 0;
  for (int j = 0; j < plain.size(); ++j) {
    const double distance = std::abs(plain[j].back());
    if (distance > 0) nearest = std::min(nearest, distance);
    farthest = std::max(farthest, distance);
  }
  if (farthest == 0) nearest = farthest = 1;

  std::optional<Sighting> last;
  double size = 16 * nearest;
  while (size < std::min(1e10 * farthest, 1e300)) {
    Window window{origin, units};
    scale(window.reach, size);
    const Matrix rows = rows_in(window, given, 0);
    const std::optional<Extent> extent = extent_in_cube(rows);
    last = extent ? std::optional(Sighting{window, rows, *extent}) : std::nullopt;
    if (extent && extent->open_axis < 0) break;
    size *= 1e3;
  }
  if (!last) refuse_empty();
  return *last;
}

// Looks again, in a window that fits what was seen. A flat axis takes its reach from the others.
std::optional<Sighting> zoom(const Matrix& given, const Sighting& seen) {
  const Cell& box = seen.extent.box;
  double widest = 0;
  for (int axis = 0; axis < box.dim(); ++axis) widest = std::max(widest, seen.user_width(axis));
  const double fullest = box.width(box.widest_axis());
  Window window = seen.window;
  const Vector center = box.center();
  for (int axis = 0; axis < box.dim(); ++axis) {
    double& reach = window.reach[axis];
    window.origin[axis] += center[axis] * reach;
    reach = 1e-9 * reach +
            (seen.is_flat(axis) ? std::min(fullest * reach, widest) : seen.user_width(axis));
  }
  // Rounding in the rows of a flat polytope can leave it empty by an ulp.
  for (const double ulps : {0, 4}) {
    const Matrix rows = rows_in(window, given, ulps);
    const std::optional<Extent> extent = extent_in_cube(rows);
    if (extent && extent->open_axis < 0) return Sighting{window, rows, *extent};
  }
  return std::nullopt;
}

Sighting find_polytope(const Matrix& given) {
  const int dim = given.width - 1;
  const Vector units = guess_units(given);
  const auto [shortest, longest] = std::minmax_element(units.begin(), units.end());
  const bool unequal = *longest > 1e3 * *shortest;
  Sighting seen = locate(given, unequal ? units : Vector(dim, 1));
  if (unequal && seen.extent.open_axis >= 0) seen = locate(given, Vector(dim, 1));
  if (seen.extent.open_axis >= 0) {
    detail::refuse("the polytope is unbounded along coordinate ", seen.extent.open_axis + 1, " of ",
                   dim, "; its rows must enclose a bounded region");
  }
  for (int pass = 0; pass == 0 || (pass < 4 && !seen.fills_window()); ++pass) {
    std::optional<Sighting> closer = zoom(given, seen);
    if (!closer && pass == 0) refuse_empty();
    if (!closer) break;
    seen = std::move(*closer);
  }
  return seen;
}

Matrix user_rows(const Domain& domain) {
  return {domain.dim() + 1, std::get<Polytope>(*domain.given).rows};
}

// The reach of the polytope's window.
Vector user_units(const Domain& domain) {
  Vector units = domain.units;
  for (int axis = 0; axis < domain.dim(); ++axis) {
    units[axis] *= domain.frame.unit * domain.frame.lengths[axis];
  }
  return units;
}

}  // namespace

Domain polytope_domain(const Polytope& polytope, int dim, bool scaled) {
  const Matrix given{dim + 1, polytope.rows};
  for (int j = 0; j < given.size(); ++j) {
    const Span normal = given[j].first(dim);
    const bool zero = std::all_of(normal.begin(), normal.end(), [](double a) { return a == 0; });
    if (zero && given[j].back() < 0) refuse_empty();
  }
  const Sighting seen = find_polytope(given);
  const Vector& reach = seen.window.reach;
  Domain domain{.kind = RegionKind::polytope,
                .frame = {seen.window.origin},
                .box = seen.extent.box,
                .middle = seen.extent.middle,
                .faces = seen.rows};
  Frame& frame = domain.frame;
  if (!scaled) frame.unit = *std::max_element(reach.begin(), reach.end());
  for (int axis = 0; axis < dim; ++axis) {
    if (scaled && !seen.is_flat(axis)) frame.lengths[axis] = seen.user_width(axis);
    const double unit = domain.units[axis] = reach[axis] / (frame.unit * frame.lengths[axis]);
    for (Vector* x : {&domain.box.lower, &domain.box.upper, &domain.middle}) (*x)[axis] *= unit;
    for (int j = 0; j < domain.faces.size(); ++j) domain.faces[j][axis] /= unit;
  }
  domain.user_box = domain.box;
  frame.to_user(domain.box.lower, domain.user_box.lower);
  frame.to_user(domain.box.upper, domain.user_box.upper);
  for (int axis = 0; axis < dim; ++axis) {
    if (seen.is_flat(axis)) domain.user_box.upper[axis] = domain.user_box.lower[axis];
  }
  return domain;
}

bool meets_rows(const Domain& domain, Span x) {
  if (domain.kind != RegionKind::polytope) return true;
  const Matrix rows = user_rows(domain);
  const Vector units = user_units(domain);
  for (int j = 0; j < rows.size(); ++j) {
    const double rounding = sum(x.size(), [&](std::size_t i) {
      return std::abs(rows[j][i]) * (16 * epsilon * std::abs(x[i]) + 1e-12 * units[i]);
    });
    if (!(dot(x, rows[j]) - rows[j].back() <= rounding)) return false;
  }
  return true;
}

// Projects on to the broken rows, which lands exactly on a plain one such as x ≥ 0. In a corner
// that only converges, so it goes on to reflect in them, which ends. A flat polytope may hold no
// float at all; x then stays within rounding of it.
void move_into_polytope(const Domain& domain, Vector& x) {
  const Matrix rows = user_rows(domain);
  const Vector units = user_units(domain);
  Vector inward(x.size());
  for (int attempt = 0; attempt < 16 * rows.width; ++attempt) {
    const Largest<double> worst =
        OneThread{}.largest(rows.size(), [&](int j) { return dot(x, rows[j]) - rows[j].back(); });
    if (worst.value <= 0) return;
    for (int axis = 0; axis < domain.dim(); ++axis) {
      inward[axis] = -rows[worst.index][axis] * units[axis];
    }
    const double length = norm(inward);
    for (int axis = 0; axis < domain.dim(); ++axis)
      inward[axis] = inward[axis] / length * units[axis];
    nudge(x, (attempt < rows.width ? 1 : 2) * worst.value / length, inward);
  }
  // In a very sharp corner the reflections are too many, but the way to the middle leads inside.
  domain.frame.to_user(domain.middle, inward);
  add_scaled(inward, -1, x);
  for (int halvings = 40; halvings > 0 && !meets_rows(domain, x); --halvings) {
    add_scaled(x, std::ldexp(1.0, -halvings), inward);
  }
}

}  // namespace batchprox::dispersion
