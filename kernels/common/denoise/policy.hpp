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

// Cross-validation tries q = largest_q / 4^(order·j), then halves that spacing a few times.
inline constexpr double largest_q = 256;
inline constexpr int refinements = 4;
inline constexpr int widest_noise_stride = 8;
// As shares of the samples: the degrees of freedom beyond which a search has found no noise, and
// those beyond which its refinements could not come below that.
inline constexpr double most_freedom = 0.5;
inline constexpr double interpolating_freedom = 0.95;
// The choice gives up on a signal at this q, where a sample moves by millionths of its differences.
inline constexpr double interpolating_q = 0x1p20;
// Backing off ends when a q that passed and one that failed are within this ratio.
inline constexpr double back_off_ratio = 2.01;
// Samples far enough apart make any oscillation look like noise. So a smoothing that was chosen
// from them may take at most this share of the signal's variance.
inline constexpr double most_correlated_noise = 0.125;
// If it would take this share, what they saw was the signal itself.
inline constexpr double flattening = 0.5;

// The test for noise looks for repetition at this many consecutive lags. They start beyond the
// usual reach of correlated noise, or sooner in a short signal.
inline constexpr int lags = 16;
inline constexpr Index earliest_first_lag = 3;
inline constexpr Index latest_first_lag = 12;
// The sums of so many lags stay in registers.
inline constexpr int lags_at_once = 8;
static_assert(lags % lags_at_once == 0);
// A correlation within this many standard errors of 0 is put down to chance.
inline constexpr double chance_correlation = 3;
// In a short signal chance explains nearly any correlation. A smoothing that plain cross-validation
// did not choose gets the benefit of that doubt only up to this correlation, and only with this
// many samples.
inline constexpr double most_excused_correlation = 0.3;
inline constexpr double fewest_assessed_samples = 12;
// A smoothing breaks even when half of what it removes is noise. The estimate of that share runs
// high, since signal also raises the typical error.
inline constexpr double least_noise_share = 0.75;
// An error of more standard deviations of the noise than this is the tip of a peak, however little
// it adds to the sum of squares.
inline constexpr double largest_deviation = 8;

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
// A launch gives a multiprocessor at most this many samples; half as many if it chooses λ.
inline constexpr Index fused_values_per_launch = Index{1} << 19U;
// Longer signals are cut into segments, which are at least as long as the longest lag.
inline constexpr Index shortest_segment = 64;
static_assert(shortest_segment >= latest_first_lag + lags);
// A multiprocessor needs about this many segments to hide the latency of their sweeps.
inline constexpr double filling_segments = 500;
// The problems that `direct` solves at once share this much workspace, unless one needs more.
inline constexpr std::size_t direct_workspace = std::size_t{1} << 30U;

}  // namespace batchprox::denoising::policy
