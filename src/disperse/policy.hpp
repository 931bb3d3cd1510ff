// The tuning numbers of dispersion on the host. Those of the kernel are in
// cuda/disperse/policy.hpp.
#pragma once

#include <algorithm>
#include <bit>

#include "batchprox/disperse.hpp"
#include "common/disperse/tables.hpp"

namespace batchprox::dispersion::policy {

// Up to this dimension, subdividing the region is cheap and most points lie inside their hull.
inline constexpr int low_dim = 4;

// Each point of a hull is tested against at most this many vertices, which takes about a second.
// In high dimension nearly every point is a vertex, and none is tested.
inline Index sifted_vertices(Index points, Index dim) {
  return dim > 12 ? 0 : std::max<Index>(100'000'000 / (points * dim * dim), 256);
}

// After this many, most vertices are known, and a box within their hull spares most further tests.
inline constexpr Index sifted_first = 2048;

// In low dimension the proof finds the optimum by itself, unless its cells are limited. The search
// then only gives it a first value to prune with.
inline bool proof_leads(Index dim, const DisperseOptions& options) {
  return dim <= low_dim && options.method == DisperseMethod::automatic && !options.max_cells;
}

// The default search: μ falls geometrically. Among very many points basins are small, and the
// polish finishes a short climb.
inline constexpr Index least_iterations = 20;
inline Index iterations(Index points) {
  return std::clamp<Index>(2'000'000 / points, least_iterations, 100);
}
inline constexpr double first_step = 0.25;
inline constexpr double last_step = 1e-4;
inline constexpr double momentum = 0.9;

inline constexpr Index paper_iterations = 2000;

// Basins multiply with the points. A step costs far more on a region with faces, and the paper's
// method takes far more steps.
inline Index starts(Index points, bool costly, bool before_proof) {
  const auto doublings = static_cast<Index>(std::bit_width(static_cast<std::size_t>(points)));
  return (before_proof ? 1 : costly ? 16 : 32) * doublings;
}

// The best ends that are kept from the search, and how many distinct ones are polished.
inline Index kept_ends(Index top) { return 256 + 16 * std::min(top, Index{1} << 20); }
inline Index polished_ends(Index top, bool before_proof) {
  return (before_proof ? 0 : 6) + 2 * std::min(top, Index{1} << 20);
}
// Ends are alike, and maxima the same, within these shares of the distance to the nearest point.
inline constexpr double alike_ends = 0.05;
inline constexpr double same_maximum = 1e-4;
// An axis shorter than this share of that distance moves the objective by little more than
// rounding.
inline constexpr double negligible_axis = 1e-5;

// Scans along the axes begin from this many more ends, and find where the objective is within
// `scan_level` of the best. They stop after `idle_waves` waves that bring nothing better.
inline bool scans_axes(const TableShape& shape) {
  return shape.kind == RegionKind::box && shape.dim > low_dim;
}
inline constexpr Index scan_sources = 64;
inline constexpr double scan_level = 0.95;
inline constexpr double scan_ceiling = 1.15;  // Times that level: no crest is rated higher.
inline constexpr int scan_samples = 32;       // Along an axis.
inline constexpr Index crests_per_wave = 6;
inline constexpr int idle_waves = 2;

// Enough to finish in low dimension, and otherwise about a second's work.
inline Index max_cells(const TableShape& shape) {
  if (shape.dim <= low_dim) return 200'000 + Index{100} * (shape.points + shape.faces);
  const double dim = shape.dim;
  const double work = 4 * dim * shape.points + 8 * dim * dim * (dim + shape.faces);
  return static_cast<Index>(std::clamp(5e8 / work, 1.0, 1e5));
}

// Up to this many points, a pass over all of them costs about as much as one linear program.
inline int few_points(int dim) { return dim <= 2 ? 32 : 128; }
// Among more, a cell is split unsolved while its radius is above this many times the distance from
// its centre to the nearest point.
inline constexpr double coarse_cell = 2;

// The half-spaces that stand for a hull in a cell before its vertices do.
inline int hull_cuts(int dim) { return dim <= low_dim ? 2 * dim : 0; }

// On the globe, a cell with at most this many points is also bounded by each pair of them.
inline constexpr int most_paired = 12;

// The listing of further maxima refines cells to this share of the distance to the nearest point.
// Where the faces are known, only the cells at a vertex are refined, so that can be fine.
inline double listing_resolution(RegionKind kind, int dim, bool geographic) {
  if (dim > 2) return kind == RegionKind::box ? 1.0 / 64 : 1.0 / 16;
  return geographic || kind == RegionKind::custom ? 1.0 / 128 : 1.0 / 1024;
}

// Values held at once for a chunk of problems, and for the ends of one round of starts.
inline constexpr Index chunk_values = Index{1} << 22;

inline Index chunk_size(Index points, Index dim, const DisperseOptions& options) {
  // Between placements a problem keeps its cells, which are about ten times its points in size.
  const Index held = options.place > 1 ? 10 * (points + options.place) : points;
  return std::max(chunk_values / ((held + kept_ends(options.top)) * (dim + 4)), Index{1});
}

// For each problem of a chunk whose ends have `width` values in all, and whose tables `work`. A
// round fills a GPU, but is otherwise short enough for progress to be seen.
inline Index starts_per_round(Index problems, Index width, Index work) {
  const Index wanted = std::max((Index{1} << 31) / work, 4096 / problems);
  return std::max(std::min(wanted, chunk_values / (width + 8 * problems)) / 16, Index{1}) * 16;
}

}  // namespace batchprox::dispersion::policy
