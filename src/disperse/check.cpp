#include "disperse/check.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

#include "batchprox/device.hpp"
#include "core/check.hpp"
#include "cuda/runtime.hpp"
#include "disperse/region/domain.hpp"
#include "staged/staged.hpp"

namespace batchprox::dispersion {
namespace {

using detail::refuse;

// Their differences and squares stay finite.
constexpr double largest_coordinate = 1e150;

bool is_coordinate(double value) { return std::abs(value) <= largest_coordinate; }

void check_coordinates(std::string_view name, const std::vector<double>& values) {
  for (std::size_t i = 0; i < values.size(); ++i) {
    if (!is_coordinate(values[i])) {
      refuse(name, "[", i, "] is ", values[i], "; it must be finite, and at most ",
             largest_coordinate, " in size");
    }
  }
}

void check_at_least(std::string_view name, Index value, Index least) {
  if (value < least) refuse(name, " is ", value, "; it must be at least ", least);
}

void check_box(const std::string& name, const Box& box, Index dim, bool geographic) {
  for (const auto& [side, values] : {std::pair{".lower", &box.lower}, {".upper", &box.upper}}) {
    if (values->size() != 1) {
      detail::check_size(name + side, std::ssize(*values), dim, "one per axis, or one for all");
    }
    check_coordinates(name + side, *values);
  }
  for (Index axis = 0; axis < dim; ++axis) {
    const double lower = box.lower[axis % std::ssize(box.lower)];
    const double upper = box.upper[axis % std::ssize(box.upper)];
    if (lower > upper && !(geographic && axis == 0)) {
      refuse(name, " is empty: on axis ", axis, ", lower is ", lower, " and upper is ", upper);
    }
  }
}

bool is_on_globe(double degrees, Index axis) { return std::abs(degrees) <= (axis == 0 ? 360 : 90); }

[[noreturn]] void refuse_angle(const std::string& place, double degrees, Index axis) {
  refuse(place, " has the ", axis == 0 ? "longitude " : "latitude ", degrees,
         "; it must be within ±", axis == 0 ? 360 : 90, " degrees, and the longitude comes first");
}

void check_geographic(const Region& region, Index dim, const DisperseOptions& options) {
  if (dim != 2) refuse("geographic needs a longitude and a latitude, but dim is ", dim);
  if (options.scale) refuse("geographic and scale each set the distance; give only one");
  if (options.method == DisperseMethod::paper) {
    refuse("the paper's method takes Euclidean steps, so it cannot be geographic");
  }
  if (const auto* box = std::get_if<Box>(&region)) {
    for (const std::vector<double>* side : {&box->lower, &box->upper}) {
      if (!is_on_globe(side->front(), 0)) refuse_angle("the box", side->front(), 0);
      if (!is_on_globe(side->back(), 1)) refuse_angle("the box", side->back(), 1);
    }
    if (std::abs(box->upper[0] - box->lower[0]) > 360) {
      refuse("the box spans more than 360 degrees of longitude");
    }
  } else if (!std::holds_alternative<Polygon>(region) && !std::holds_alternative<Hull>(region) &&
             !std::holds_alternative<BoundingBox>(region)) {
    refuse("a geographic region must be the whole globe, a box, a hull or a polygon");
  }
}

// Returns the number of its vertices. Its shape is checked when it becomes a domain.
Index check_polygon(const Polygon& polygon, Index dim, bool geographic) {
  if (dim != 2) refuse("a polygon needs planar points, but dim is ", dim);
  if (polygon.parts.empty()) refuse("the polygon has no parts");
  Index vertices = 0;
  for (int part = 0; part < std::ssize(polygon.parts); ++part) {
    if (polygon.parts[part].empty()) refuse(ring_name(polygon, part, 0), " is missing");
    for (int ring = 0; ring < std::ssize(polygon.parts[part]); ++ring) {
      const Polygon::Ring& values = polygon.parts[part][ring];
      const auto name = [&] { return ring_name(polygon, part, ring); };
      if (values.size() % 2 != 0) {
        refuse(name(), " has ", values.size(),
               " values; it must have an x and a y for each vertex");
      }
      for (Index i = 0; i < std::ssize(values); ++i) {
        const auto place = [&] { return detail::message("vertex ", i / 2 + 1, " of ", name()); };
        if (!is_coordinate(values[i])) {
          refuse(place(), " has the coordinate ", values[i], "; it must be finite, and at most ",
                 largest_coordinate, " in size");
        }
        // Maps often overshoot a pole by rounding.
        if (geographic && !is_on_globe(values[i] * (1 - 1e-14), i % 2)) {
          refuse_angle(place(), values[i], i % 2);
        }
      }
      vertices += std::ssize(values) / 2 + 1;
    }
  }
  return vertices;
}

// Returns the number of its faces, where that is known.
Index check_region(const Backend& backend, const Region& region, Index dim, bool geographic) {
  if (const auto* box = std::get_if<Box>(&region)) {
    check_box("box", *box, dim, geographic);
  } else if (const auto* polygon = std::get_if<Polygon>(&region)) {
    return check_polygon(*polygon, dim, geographic);
  } else if (const auto* ball = std::get_if<Ball>(&region)) {
    detail::check_size("ball.center", std::ssize(ball->center), dim, "one per axis");
    check_coordinates("ball.center", ball->center);
    if (ball->radius < 0 || !is_coordinate(ball->radius)) {
      refuse("ball.radius is ", ball->radius, "; it must be finite and not negative");
    }
  } else if (const auto* polytope = std::get_if<Polytope>(&region)) {
    if (std::ssize(polytope->rows) % (dim + 1) != 0) {
      refuse("polytope.rows has ", polytope->rows.size(), " values; it must have ", dim + 1,
             " (dim + 1) for each row");
    }
    check_coordinates("polytope.rows", polytope->rows);
    return std::ssize(polytope->rows) / (dim + 1);
  } else if (const auto* set = std::get_if<ConvexSet>(&region)) {
    if (!set->project) refuse("region.project is empty; a ConvexSet needs its projection");
    if (!std::holds_alternative<Cpu>(backend)) {
      refuse("region is a ConvexSet, whose projection runs on the host; it needs the Cpu back end");
    }
    check_box("region.bounds", set->bounds, dim, false);
  }
  return 0;
}

void check_options(const DisperseOptions& options) {
  check_at_least("starts", options.starts.value_or(1), 1);
  check_at_least("max_iter", options.max_iter.value_or(0), 0);
  check_at_least("max_cells", options.max_cells.value_or(0), 0);
  check_at_least("top", options.top, 1);
  check_at_least("place", options.place, 1);
  detail::check_positive("placed_weight", options.placed_weight);
  detail::check_positive("tol", options.tol);
  const SharedStarts& shared = options.shared;
  if (shared.member < 0 || shared.member >= shared.members) {
    refuse("shared.member is ", shared.member, "; it must be from 0 to shared.members − 1, ",
           shared.members - 1);
  }
  if (shared.members > 1 && !shared.gather)
    refuse("shared.gather is empty; several members need it");
  if (options.method != DisperseMethod::paper) return;
  if (!(options.smoothing > 0 && options.smoothing <= 0.25)) {
    refuse("smoothing is ", options.smoothing, "; it must be above 0 and at most 1/4");
  }
  if (!(options.decay > 0 && options.decay < 1)) {
    refuse("decay is ", options.decay, "; it must be between 0 and 1, and neither");
  }
  detail::check_positive("penalty", options.penalty);
}

}  // namespace

template <class T>
void check_arguments(const Backend& backend, const PointSets<T>& sets, const Region& region,
                     const DisperseOptions& options) {
  check_at_least("problems", sets.problems, 0);
  check_at_least("points", sets.points, 0);
  if (sets.points == 0 && !is_fixed(region, 0, options)) {
    refuse("points is 0; it must be at least 1, unless a region is given");
  }
  check_at_least("dim", sets.dim, 1);
  if (sets.dim > max_disperse_dim) refuse("dim is ", sets.dim, "; the limit is ", max_disperse_dim);
  check_options(options);
  const Index faces = check_region(backend, region, sets.dim, options.geographic);
  if (options.geographic) check_geographic(region, sets.dim, options);

  // A problem's tables, with a hull's vertices, are indexed by int.
  const Index most = std::numeric_limits<int>::max() / 4 / (sets.dim + 2);
  if (sets.points > most || options.place > most - sets.points || faces > most) {
    refuse("a problem has ", sets.points, " points, ", options.place, " to place and ", faces,
           " faces; in ", sets.dim, " dimensions the limit is ", most);
  }
  detail::check_size("coordinates", sets.coordinates.size(),
                     detail::checked_product("the batch", {sets.problems, sets.points, sets.dim}),
                     "problems × points × dim");
  if (!sets.weights.empty() && sets.weights.size() != sets.problems * sets.points) {
    detail::check_size("weights", sets.weights.size(), sets.points,
                       "one per point, or that for every problem");
  }
  if (!std::holds_alternative<Cpu>(backend)) cuda::require_device();
  if (const auto* gpus = std::get_if<Staged>(&backend)) static_cast<void>(staged::gpu_count(*gpus));
  detail::check_buffers(backend, {{"coordinates", sets.coordinates}, {"weights", sets.weights}},
                        false);
}

template <class T>
PointSets<T> on_host(const Backend& backend, PointSets<T> sets, std::vector<T>& copy) {
  const auto* gpu = std::get_if<Cuda>(&backend);
  if (gpu == nullptr) return sets;
  copy.resize(sets.coordinates.size() + sets.weights.size());
  T* next = copy.data();
  for (View<const T>* view : {&sets.coordinates, &sets.weights}) {
    detail::copy_bytes(next, view->data(), view->size() * sizeof(T), gpu->stream);
    *view = {next, view->size()};
    next += view->size();
  }
  synchronize(gpu->stream);
  return sets;
}

template <class T>
void check_data(const PointSets<T>& sets, const DisperseOptions& options) {
  for (Index i = 0; i < sets.coordinates.size(); ++i) {
    if (is_coordinate(sets.coordinates[i])) continue;
    refuse("coordinates[", i / sets.dim / sets.points, ", ", i / sets.dim % sets.points, ", ",
           i % sets.dim, "] is ", sets.coordinates[i], "; it must be finite, and at most ",
           largest_coordinate, " in size");
  }
  for (Index i = 0; options.geographic && i < sets.coordinates.size(); ++i) {
    if (is_on_globe(sets.coordinates[i], i % 2)) continue;
    refuse_angle(
        detail::message("coordinates[", i / 2 / sets.points, ", ", i / 2 % sets.points, "]"),
        sets.coordinates[i], i % 2);
  }
  detail::check_positive("weights", sets.weights);
  if (options.method != DisperseMethod::paper) return;

  // Below this the penalised problem has no minimum. Placed points can only lower the ratio.
  double needed = sets.weights.empty() ? 2 : 0;
  for (Index first = 0; first < sets.weights.size(); first += sets.points) {
    const View<const T> weights = sets.weights.slice(first, sets.points);
    const auto [least, most] = std::minmax_element(weights.begin(), weights.end());
    needed = std::max(needed, 2 * (static_cast<double>(*least) / *most));
  }
  if (!(options.penalty > needed)) {
    refuse("penalty is ", options.penalty, "; it must be above 2 min ω / max ω = ", needed,
           ", or the penalised problem is unbounded");
  }
}

template void check_arguments(const Backend&, const PointSets<float>&, const Region&,
                              const DisperseOptions&);
template void check_arguments(const Backend&, const PointSets<double>&, const Region&,
                              const DisperseOptions&);
template PointSets<float> on_host(const Backend&, PointSets<float>, std::vector<float>&);
template PointSets<double> on_host(const Backend&, PointSets<double>, std::vector<double>&);
template void check_data(const PointSets<float>&, const DisperseOptions&);
template void check_data(const PointSets<double>&, const DisperseOptions&);

}  // namespace batchprox::dispersion
