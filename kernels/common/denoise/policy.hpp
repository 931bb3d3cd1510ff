// The tuning numbers of the denoising solvers.
#pragma once

#include <cstddef>

#include "batchprox/types.hpp"

namespace batchprox::denoising::policy {

// Forward-backward converges for a step below 1 / (λ‖LᵀL‖), and FISTA for half of that.
inline constexpr double fb_step = 0.95;
inline constexpr double fista_step = 0.5;
// A certificate costs about two iterations.
inline constexpr Index iterations_per_certificate = 16;
inline constexpr Index iterations_per_host_wait = 128;

// The power method approaches ‖LᵀL‖ from below.
inline constexpr int power_iterations = 100;
inline constexpr double power_margin = 1.1;

// The choice of the smoothing works on cells of this many samples. Its numbers were tuned on the
// families of bench/denoise, where the error is flat around them.
inline constexpr int cell = 4;

// The noise is estimated for groups of this many samples, in tiles of up to this many groups.
inline constexpr int noise_group = 8;
inline constexpr int noise_tile = 32;
// Half a group holds a feature if its energy is this many times the median of so many around it.
inline constexpr int median_halves = 16;
inline constexpr double feature_energy = 20;
// A sample is calm if its bend is below this share of that median. About a third are, in pure
// noise.
inline constexpr double calm_energy = 0.25;
inline constexpr double most_calm_samples = 2.0 / 3;
// Two groups have noise of about one size if their medians are within these factors. The range is
// lopsided because a median of so few squares falls low far more often than high.
inline constexpr double quieter_energy = 3;
inline constexpr double louder_energy = 16;
// Prediction reaches back a day of hours. Even for pure noise its error exceeds the variance.
inline constexpr int prediction_order = 24;
inline constexpr double unexplained_share = 0.82;

// The ladder starts as fine as any run of this many steps of time needs, within this many octaves
// of the median step. The weights of its last rung fit in a float.
inline constexpr Index dense_steps = 8;
inline constexpr int most_dense_octaves = 12;
inline constexpr int last_height = 102;
// The risk of a degree of freedom is 2, and a little more makes up for a low estimate of the noise.
inline constexpr double freedom_price = 2.125;
// Evidence fades by about 1/e over this many degrees of freedom.
inline constexpr double evidence_reach = 0.5;
// A cell passes on at most this excess risk, or a tall step would stop the smoothing far around it.
inline constexpr double shared_excess = 32;
// Where there is no noise at all, this limit keeps the weights finite.
inline constexpr double largest_excess = 1e40;
// A cell climbs by ½ − evidence_gain × (its evidence + vote_weight × the mean vote) of the way.
inline constexpr double evidence_gain = 1.0 / 32;
inline constexpr double vote_weight = 6;
inline constexpr double largest_vote = 8;
inline constexpr double abstaining_evidence = 26;
// A cell that refuses the first rung has at most 1/√ground_depth of that rung's λ.
inline constexpr double ground_depth = 0x1p14;

// Samples that one thread or warp takes at a time.
inline constexpr int cpu_tile = 2048;
inline constexpr int cpu_transpose_tile = 256;
inline constexpr int resident_tile = 256;
inline constexpr int grid_tile = 512;

// Small problems go together, up to this many values, and share the cost of each phase.
inline constexpr Index cpu_bundle_values = 4096;
// Less than this is not worth another thread.
inline constexpr Index cpu_task_values = 32768;
// With this many signals or fewer, a vector's idle lanes cost more memory than they save time.
inline constexpr Index cpu_scalar_signals = 2;

inline constexpr int resident_warps = 16;
inline constexpr int grid_warps = 4;
inline constexpr int thread_blocks_per_multiprocessor = 32;
// A launch of `fb` or `fista` on chip gives a multiprocessor at most this many values times
// iterations, unless one problem is more. An iteration costs at least as much as `fewest` values.
inline constexpr double resident_updates_per_launch = 0x1p31;
inline constexpr Index resident_fewest_values = 1024;

// Up to these sizes, one thread block runs the whole of `direct`, with a thread for each signal.
inline constexpr Index fused_samples = 1024;
inline constexpr Index fused_signals = 512;
inline constexpr int fused_warps = 8;
// A launch gives a multiprocessor at most this many samples.
inline constexpr Index fused_values_per_launch = Index{1} << 19U;
// Longer signals are cut into segments.
inline constexpr Index shortest_segment = 64;
inline constexpr Index segment_multiple = 2 * Index{cell};
// A multiprocessor needs about this many segments to hide the latency of their sweeps.
inline constexpr double filling_segments = 500;
// The problems that `direct` solves at once share this much workspace, unless one needs more.
inline constexpr std::size_t direct_workspace = std::size_t{1} << 30U;

}  // namespace batchprox::denoising::policy
