// The tuning numbers of dispersion on the host. Those of the kernel are in
// cuda/disperse/policy.hpp.
#pragma once

#include <algorithm>
#include <bit>

#include "common/disperse/tables.hpp"

namespace batchprox::dispersion::policy {

// Up to this dimension, subdividing the region is cheap and most points lie inside their hull.
inline constexpr int low_dim = 4;
inline constexpr int most_sifted_vertices = 256;

// The default search: μ falls geometrically. Among very many points basins are small, and the
// polish finishes a short climb.
inline Index iterations(Index points) { return std::clamp<Index>(2'000'000 / points, 20, 100); }
inline constexpr double first_step = 0.25;
inline constexpr double last_step = 1e-4;
inline constexpr double momentum = 0.9;

inline constexpr Index paper_iterations = 2000;

// Basins multiply with the points. A step costs far more on a hull or a polytope, and the paper's
// method takes far more steps.
inline Index starts(Index points, bool costly) {
  return (costly ? 16 : 32) * static_cast<Index>(std::bit_width(static_cast<std::size_t>(points)));
}

// The best ends that are kept from the search, and how many distinct ones are polished.
inline Index kept_ends(Index top) { return 256 + 16 * std::min(top, Index{1} << 20); }
inline Index polished_ends(Index top) { return 6 + 2 * std::min(top, Index{1} << 20); }
// Ends are alike, and maxima the same, within these shares of the distance to the nearest point.
inline constexpr double alike_ends = 0.05;
inline constexpr double same_maximum = 1e-4;

// Hops begin from this many more ends, and go to where the objective is within `hop_level` of the
// best. They stop after `idle_waves` waves that bring nothing better.
inline bool hops(const Layout& layout) {
  return layout.kind == RegionKind::box && layout.dim > low_dim;
}
inline constexpr Index hop_sources = 64;
inline constexpr double hop_level = 0.95;
inline constexpr double hop_ceiling = 1.15;  // Times that level: no hop is rated higher.
inline constexpr int hop_samples = 32;       // Along an axis.
inline constexpr Index hops_per_wave = 6;
inline constexpr int idle_waves = 2;

// Enough to finish in low dimension, and otherwise about a second's work.
inline Index max_cells(const Layout& layout) {
  if (layout.dim <= low_dim) return 200'000 + Index{100} * layout.points;
  const double dim = layout.dim;
  const double work = 4 * dim * layout.points + 8 * dim * dim * (dim + layout.faces);
  return static_cast<Index>(std::clamp(5e8 / work, 1.0, 1e5));
}

// Times the best objective: a cell of the proof ignores points whose values are above this.
inline constexpr double horizon = 4;

// The survey for further maxima refines cells to this share of the distance to the nearest point.
inline double survey_resolution(int dim) { return dim <= 2 ? 1.0 / 128 : 1.0 / 16; }

// Values held at once for a group of problems, and for the ends of one round of starts.
inline constexpr Index group_values = Index{1} << 22;

inline Index group_size(Index points, Index dim, Index top) {
  return std::max(group_values / ((points + kept_ends(top)) * (dim + 4)), Index{1});
}

// For each problem of a group whose ends have `width` values in all, and whose tables `work`. A
// round fills a GPU, but is otherwise short enough for progress to be seen.
inline Index starts_per_round(Index problems, Index width, Index work) {
  const Index wanted = std::max((Index{1} << 31) / work, 4096 / problems);
  return std::max(std::min(wanted, group_values / (width + 8 * problems)) / 16, Index{1}) * 16;
}

}  // namespace batchprox::dispersion::policy
