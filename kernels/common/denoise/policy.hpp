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
inline constexpr double largest_q = 4096;
inline constexpr int refinements = 4;
inline constexpr int widest_noise_stride = 8;

// Samples that one thread or warp takes at a time.
inline constexpr int cpu_tile = 2048;
inline constexpr int cpu_transpose_tile = 256;
inline constexpr int block_tile = 256;
inline constexpr int grid_tile = 512;

// Small problems go together, up to this many values, and share the cost of each phase.
inline constexpr Index cpu_group_values = 4096;
// Less than this is not worth another thread.
inline constexpr Index cpu_task_values = 32768;
// With this many signals or fewer, a vector's idle lanes cost more memory than they save time.
inline constexpr Index cpu_scalar_signals = 2;

inline constexpr int block_warps = 16;
inline constexpr int grid_warps = 4;
inline constexpr int grid_blocks_per_multiprocessor = 32;
inline constexpr int direct_warps = 8;
// A thread block of `direct` that held fewer signals on chip would leave its GPU nearly idle.
inline constexpr Index direct_resident_signals = 8;
// Off chip, the blocks of `direct` share this much workspace, unless one alone needs more.
inline constexpr std::size_t direct_workspace = std::size_t{1} << 30U;

}  // namespace batchprox::denoising::policy
