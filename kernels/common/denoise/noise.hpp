// Whether the errors e = b − x of a smoothing look like noise. Signal shows in them in two ways:
// peaks, steps and beats concentrate them in a few places, and a cycle makes them repeat.
#pragma once

#include "common/denoise/batch.hpp"
#include "common/denoise/policy.hpp"

namespace batchprox::denoising {

// Sums over the errors of one signal.
struct ErrorSums {
  double count;    // of the samples that are not gaps
  double squares;  // Σ e²
  double roots;    // Σ √|e|
  double largest;  // max |e|
};

BATCHPROX_HD int first_lag(Index samples) {
  return static_cast<int>(
      smaller(larger(samples / 8, policy::earliest_first_lag), policy::latest_first_lag));
}

// The standard deviation of Gaussian noise with the same mean of √|e|. A few large errors hardly
// move that mean, which unlike a median takes only one pass.
BATCHPROX_HD double typical_error(const ErrorSums& sums) {
  constexpr double gaussian = 0.822178959;  // E √|z| for a standard normal z
  const double root = sums.roots / sums.count / gaussian;
  return root * root;
}

// The share of Σ e² that repeats: the largest autocorrelation that chance does not explain, or
// that is above `excused`. `lagged(j)` is Σ e[k] · e[k − first_lag − j].
BATCHPROX_ON_EITHER_SIDE
template <class Lagged>
BATCHPROX_HD double repeating_share(const ErrorSums& sums, Index samples, double excused,
                                    const Lagged& lagged) {
  constexpr double chance = policy::chance_correlation * policy::chance_correlation;
  const int first = first_lag(samples);
  double largest = 0;
  BATCHPROX_ROLLED
  for (int j = 0; j < policy::lags && first + j < samples; ++j) {
    const double overlap = static_cast<double>(samples - first - j) / samples;
    const double correlation = std::abs(lagged(j)) / (sums.squares * overlap);
    const bool large = correlation > excused;
    const bool significant = correlation * correlation * overlap * sums.count > chance;
    // With no branch, the threads of a warp stay together.
    largest = larger(largest, (large | significant) ? correlation : 0.0);
  }
  return largest;
}

// `kept` is the smoother's degrees of freedom as a share of the samples, or 0 if that is unknown.
//
// With u = 1 − kept, a smoothing beats the raw data while about u / (1 + u) of its errors are
// noise: half for a heavy one. A light one needs less, as it gains in proportion to u, whereas its
// errors hold only u² of the noise. For the same reason the noise is about 1 / u typical errors.
BATCHPROX_ON_EITHER_SIDE
template <class Lagged>
BATCHPROX_HD bool looks_like_noise(const ErrorSums& sums, Index samples, double kept,
                                   double excused, const Lagged& lagged) {
  const double u = 1 - kept;
  const double typical = typical_error(sums);
  const double even_share = smaller(typical * (typical / sums.squares) * sums.count, 1.0);
  const double share = even_share - repeating_share(sums, samples, excused, lagged);
  const bool mostly_noise = share >= policy::least_noise_share * 2 * u / (1 + u);
  const bool no_peak = sums.largest * u <= policy::largest_deviation * typical;
  return mostly_noise & no_peak;
}

}  // namespace batchprox::denoising
