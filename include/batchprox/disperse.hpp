// Max-min dispersion: the point x of a region that maximises minᵢ ωᵢ‖x − uᵢ‖².
//
// A solve has three stages. The search climbs from many starts with the weakly convex prox; it is
// the only stage that runs on a GPU. The polish takes the best starts to exact local maxima, and
// the proof bounds the optimum by branch and bound; both run on the host, in float64.
#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <variant>
#include <vector>

#include "batchprox/backend.hpp"

namespace batchprox {

/// The most coordinates that a point may have. The polish keeps dense matrices of this order.
inline constexpr Index max_disperse_dim = 4096;

/// The radius of the sphere on which geographic distances are taken, in km: the Earth's mean.
inline constexpr double earth_radius = 6371.0088;

/// `problems` sets of `points` points each, as float or double in the back end's memory. There may
/// be no points if the region does not depend on them.
template <class T>
struct PointSets {
  Index problems = 1;
  Index points = 0;
  Index dim = 2;
  /// problems × points × dim values, in that order.
  View<const T> coordinates = {};
  /// None, one per point of a problem (shared), or one per point of the batch.
  View<const T> weights = {};
};

/// The smallest box around each problem's points.
struct BoundingBox {
  /// With `geographic` the region is the whole globe, unless this is set and the points lie within
  /// 180° of longitude, or on one side of the equator. Their box may cross the date line.
  bool fitted = false;
};

/// lower ≤ x ≤ upper. Each has one value per axis, or one for all axes. With `geographic`, a lower
/// longitude above the upper one makes a box that crosses the date line.
struct Box {
  std::vector<double> lower;
  std::vector<double> upper;
};

/// ‖x − center‖ ≤ radius
struct Ball {
  std::vector<double> center;
  double radius = 1;
};

/// The convex hull of each problem's points. It may be flat. With `geographic` its edges are
/// straight in degrees, it may cross the date line, and it spans at most 180° of longitude.
struct Hull {};

/// A bounded intersection of half-spaces: a row a₁ … aₙ, b for each a·x ≤ b.
struct Polytope {
  std::vector<double> rows;
};

/// Any compact convex set, on the `Cpu` back end only.
struct ConvexSet {
  /// Replaces x by the nearest point of the set. It is called from several threads at once.
  std::function<void(View<double> x)> project;
  /// A box that holds the whole set.
  Box bounds;
};

/// A planar region that need not be convex or in one piece. Its boundary belongs to it.
struct Polygon {
  /// x₀, y₀, x₁, y₁, … in either direction. The last vertex may repeat the first.
  using Ring = std::vector<double>;
  /// As in GeoJSON, each part is its outline followed by its holes. Parts may overlap. The rings of
  /// one part may touch, but not cross.
  std::vector<std::vector<Ring>> parts;
};

/// A region is described in host memory on every back end.
using Region = std::variant<BoundingBox, Box, Ball, Hull, Polytope, ConvexSet, Polygon>;

enum class DisperseMethod {
  automatic,  ///< Projected prox steps with momentum, then the polish, then the proof.
  paper,      ///< The paper's penalised iteration, projected at the end. The proof only bounds it.
};

/// The arithmetic of the search. The points are centred and scaled in float64 before it.
enum class SearchPrecision {
  automatic,  ///< float32, which is enough to find a basin; the input's type for `paper`.
  float32,
  float64,
};

/// Shares the starts among processes, such as MPI ranks. Every member makes the same call, and
/// gets the result that one process alone would.
struct SharedStarts {
  int member = 0;
  int members = 1;
  /// Returns every member's values joined in the members' order. Runs on the calling thread.
  std::function<std::vector<double>(const std::vector<double>&)> gather = {};
};

struct DisperseOptions {
  DisperseMethod method = DisperseMethod::automatic;
  /// Starts for each problem. The default grows with the number of points. Up to 4 dimensions it is
  /// small, and only the first placement is searched, unless `max_cells` is set.
  std::optional<Index> starts = {};
  /// A seed gives the same starts on every back end, thread count and position in a batch.
  std::uint64_t seed = 0;
  /// Steps from each start: by default from 20 to 100, or 2,000 for `paper`.
  std::optional<Index> max_iter = {};
  /// How many distinct local maxima to return, at most.
  Index top = 1;
  /// How many points to place, each far from the input and from those placed before it.
  Index place = 1;
  /// The weight ω of a point once it is placed.
  double placed_weight = 1;
  /// A result is certified when upper_bound ≤ (1 + tol) × objective.
  double tol = 1e-8;
  /// The proof's budget. The default follows the problem's size; 0 leaves only a quick bound.
  std::optional<Index> max_cells = {};

  /// For `paper`, which divides the weights by their maximum. Step k is C·k^−α.
  double smoothing = 0.25;  ///< C, in (0, 1/4].
  double decay = 0.25;      ///< α, in (0, 1).
  double penalty = 10;      ///< λ, above 2 min ω / max ω.

  SearchPrecision precision = SearchPrecision::automatic;
  SharedStarts shared = {};
  Progress progress = {};

  /// Points are longitude and latitude in degrees, and distances are great circles in km. The
  /// region is no `Ball`, `Polytope` or `ConvexSet`, and edges are straight in degrees. There is no
  /// search: the proof finds the point, on the host.
  bool geographic = false;
  /// Distances are taken with each axis of the region's bounding box scaled to length 1. Points
  /// and results stay in their own units.
  bool scale = false;
};

/// A point of the region.
struct Site {
  std::vector<double> x;
  /// minᵢ ωᵢ‖x − uᵢ‖², computed from `x` and the input. With no points it is ∞, and x is the
  /// middle of the region.
  double objective = 0;
  /// The plain distance to the closest point. With no weights it is √objective.
  double distance = 0;
  /// The points that hold x in place, in rising order. The k-th placed point is `points + k`.
  std::vector<Index> nearest;
};

/// The best site found, and how far from the optimum it can be.
struct Placement : Site {
  /// No point of the region has a larger objective.
  double upper_bound = 0;
  bool certified = false;
  /// The best distinct local maxima found, best first: this site, and up to `top` − 1 more.
  std::vector<Site> maxima;
  Index starts = 0;  ///< Starts searched.
  Index cells = 0;   ///< Cells that the proof examined.
};

/// One problem's result: its first placement, which is the only one unless `place` > 1.
struct Dispersion : Placement {
  /// All `place` placements in order, the first included.
  std::vector<Placement> placed;
};

namespace detail {
// The library holds this for float and double.
template <class T>
std::vector<Dispersion> disperse(const Backend& backend, const PointSets<T>& sets,
                                 const Region& region, const DisperseOptions& options);
}  // namespace detail

/// Solves every problem, and returns a result for each in host memory.
///
/// Unlike `prox`, this call waits, so it cannot be captured in a graph. On `Cuda` it waits for the
/// stream once to copy the points to the host, and once after each launch of the search. Its device
/// memory comes from the stream-ordered pool, not from `Cuda::workspace`. On `Staged` the GPUs
/// share the problems and their starts. With either, the host stages use all threads.
///
/// Throws `InvalidArgument` for a fault in any argument, the points and weights included.
template <class T>
[[nodiscard]] std::vector<Dispersion> disperse(const Backend& backend, const PointSets<T>& sets,
                                               const Region& region = {},
                                               const DisperseOptions& options = {}) {
  return detail::disperse<T>(backend, sets, region, options);
}

}  // namespace batchprox
