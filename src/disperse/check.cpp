#include "disperse/check.hpp"

#include <algorithm>
#include <cmath>
#include <limits>

#include "core/check.hpp"
#include "core/staged.hpp"
#include "cuda/runtime.hpp"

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

void check_box(const std::string& name, const Box& box, Index dim) {
  for (const auto& [side, values] : {std::pair{".lower", &box.lower}, {".upper", &box.upper}}) {
    if (values->size() != 1) {
      detail::check_size(name + side, std::ssize(*values), dim, "one per axis, or one for all");
    }
    check_coordinates(name + side, *values);
  }
  for (Index axis = 0; axis < dim; ++axis) {
    const double lower = box.lower[axis % std::ssize(box.lower)];
    const double upper = box.upper[axis % std::ssize(box.upper)];
    if (lower > upper) {
      refuse(name, " is empty: on axis ", axis, ", lower is ", lower, " and upper is ", upper);
    }
  }
}

// Returns the number of its faces, where that is known.
Index check_region(const Backend& backend, const Region& region, Index dim) {
  if (const auto* box = std::get_if<Box>(&region)) {
    check_box("box", *box, dim);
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
    check_box("region.bounds", set->bounds, dim);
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
  check_at_least("points", sets.points, 1);
  check_at_least("dim", sets.dim, 1);
  if (sets.dim > max_disperse_dim) refuse("dim is ", sets.dim, "; the limit is ", max_disperse_dim);
  check_options(options);
  const Index faces = check_region(backend, region, sets.dim);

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
void check_data(const PointSets<T>& sets, const DisperseOptions& options) {
  for (Index i = 0; i < sets.coordinates.size(); ++i) {
    if (is_coordinate(sets.coordinates[i])) continue;
    refuse("coordinates[", i / sets.dim / sets.points, ", ", i / sets.dim % sets.points, ", ",
           i % sets.dim, "] is ", sets.coordinates[i], "; it must be finite, and at most ",
           largest_coordinate, " in size");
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
template void check_data(const PointSets<float>&, const DisperseOptions&);
template void check_data(const PointSets<double>&, const DisperseOptions&);

}  // namespace batchprox::dispersion
