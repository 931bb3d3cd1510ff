#include "signals/robust.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>
#include <numbers>

namespace batchprox::signals {
namespace {

// With this many neighbours, a run of three wild samples still leaves the medians alone.
constexpr Index window = 11;
// For Gaussian noise, the standard deviation over the median of the absolute values.
constexpr double sigma_per_median = 1.4826;
// Distances from the local line, in standard deviations of the noise.
constexpr double full_weight_within = 3.5, no_weight_beyond = 7;

double median_of(View<double> values) {
  double* const middle = values.begin() + values.size() / 2;
  std::nth_element(values.begin(), middle, values.end());
  return *middle;
}

struct Deviation {
  double distance;  // From a line through the neighbours.
  double noise;     // The neighbours' scatter about that line, which is large around a real peak.
};

Deviation deviation_at(View<const double> values, Index k) {
  const Index first = std::clamp<Index>(k - window / 2, 0, values.size() - window);
  const double* const near = &values[first];
  // A slope from single steps would be so noisy as to hide a spike of twenty times the noise.
  constexpr Index lag = 4;
  std::array<double, window - lag> slopes{};
  for (Index i = 0; i + lag < window; ++i) slopes[i] = (near[i + lag] - near[i]) / lag;
  const double slope = median_of(slopes);
  std::array<double, window> levels{};
  for (Index i = 0; i < window; ++i) {
    levels[i] = near[i] - slope * static_cast<double>(first + i - k);
  }
  std::array<double, window> sorted = levels;
  const double level = median_of(sorted), own = values[k] - level;
  for (double& each : sorted) each = std::abs(each - level);
  const double scatter = sigma_per_median * median_of(sorted);

  // A narrow peak leaves most levels alone, as a spike does, but it has flanks, and they make most
  // of the steps large.
  const auto is_flank = [&](Index i) {
    return i >= 0 && i < window && (levels[i] - level) * own > 0.15 * own * own;
  };
  if (!is_flank(k - first - 1) && !is_flank(k - first + 1)) return {std::abs(own), scatter};
  std::array<double, window - 1> steps{};
  for (Index i = 0; i + 1 < window; ++i) steps[i] = std::abs(levels[i + 1] - levels[i]);
  const double step_noise = sigma_per_median * median_of(steps) / std::numbers::sqrt2;
  return {std::abs(own), std::max(scatter, step_noise)};
}

// The noise of the whole signal, from its second differences. Where most of those are 0, as in a
// coarsely rounded signal, the smallest step stands in for it.
double overall_noise(View<const double> values) {
  std::vector<double> bends(values.size() - 2);
  double least_step = std::numeric_limits<double>::infinity();
  for (Index k = 0; k + 2 < values.size(); ++k) {
    const double step = values[k + 1] - values[k];
    bends[k] = std::abs(values[k + 2] - values[k + 1] - step);
    if (step != 0) least_step = std::min(least_step, std::abs(step));
  }
  const double median = median_of(bends);
  return median > 0 ? sigma_per_median * median / std::sqrt(6.0) : least_step / 2;
}

}  // namespace

std::vector<double> robust_weights(View<const double> values) {
  std::vector<double> weights(values.size(), 1.0);
  if (values.size() < window) return weights;
  const double least_noise = overall_noise(values);
  for (Index k = 0; k < values.size(); ++k) {
    const auto [distance, noise] = deviation_at(values, k);
    const double scaled = distance / std::max(noise, least_noise);
    if (!(scaled > full_weight_within)) continue;
    // Tukey's biweight, from the edge of the noise outwards.
    const double excess =
        std::min((scaled - full_weight_within) / (no_weight_beyond - full_weight_within), 1.0);
    weights[k] = (1 - excess * excess) * (1 - excess * excess);
  }
  return weights;
}

}  // namespace batchprox::signals
