// The variance of the noise along a signal, estimated a tile at a time by the lanes of
// one_thread.hpp. The noise of a sample has that variance divided by the sample's weight.
//
// Sixth differences remove nearly all of a signal, except at its steps and spikes, which medians
// find, and except a fast cycle, which linear prediction explains. Where the estimate errs it is
// low, so that the smoothing errs light.
#pragma once

#include "common/denoise/bundle.hpp"

namespace batchprox::denoising {

// The samples of one signal that are not gaps, in the caller's memory. They are numbered by rank,
// so that a sparse signal is judged on as many samples as a full one.
template <class T>
class Samples {
 public:
  BATCHPROX_HD Samples(const SignalBatch<T>& batch, const Bundle& bundle, Index signal)
      : count(static_cast<Index>(bundle(Field::present, signal))),
        given_(batch.given(bundle.first_signal + signal)),
        time_(batch.time),
        positions_(bundle.positions_of(signal)),
        step_(batch.median_step) {}

  [[nodiscard]] BATCHPROX_HD Index position(Index rank) const {
    BATCHPROX_ASSERT(rank >= 0 && rank < count);
    return positions_ == nullptr ? rank : positions_[rank];
  }
  [[nodiscard]] BATCHPROX_HD double weight(Index rank) const {
    return given_.weights == nullptr ? 1 : given_.weights[position(rank)];
  }
  [[nodiscard]] BATCHPROX_HD double rise(Index from, Index to) const {
    return static_cast<double>(given_.values[position(to)]) - given_.values[position(from)];
  }
  // Whether a sample is missing after this one, as a gap or from the time axis.
  [[nodiscard]] BATCHPROX_HD bool breaks_after(Index rank) const {
    return std::abs(duration(rank, rank + 1)) > 1.5 * step_;
  }

  // The square of the sixth difference about a sample, scaled so that its mean over pure noise is
  // the variance.
  [[nodiscard]] BATCHPROX_HD double energy(Index rank) const {
    const Index middle = smaller(larger(rank, Index{3}), count - 4);
    if (given_.weights != nullptr || time_ != nullptr || duration(middle - 3, middle + 3) != 6) {
      return divided_energy(middle - 3);
    }
    const auto pair = [&](int j) { return rise(middle, middle - j) + rise(middle, middle + j); };
    const double difference = pair(3) - 6 * pair(2) + 15 * pair(1);
    return difference * (difference * (1.0 / 924));
  }

  // The same for the second difference. It holds more of a smooth signal, but a step spoils only
  // two.
  [[nodiscard]] BATCHPROX_HD double bend(Index rank) const {
    const Index middle = smaller(larger(rank, Index{1}), count - 2);
    const double difference = rise(middle, middle - 1) + rise(middle, middle + 1);
    return difference * (difference * (1.0 / 6)) * weight(middle);
  }

  static constexpr int stencil = 7;
  Index count;

 private:
  [[nodiscard]] BATCHPROX_HD double duration(Index from, Index to) const {
    if (time_ == nullptr) return static_cast<double>(position(to) - position(from));
    return time_[position(to)] - time_[position(from)];
  }

  // The divided difference is Σ cⱼbⱼ with cⱼ = 1 / Πᵢ (tⱼ − tᵢ), and its variance is Σ cⱼ² / wⱼ.
  [[nodiscard]] BATCHPROX_HD double divided_energy(Index first) const {
    const double per_span = 1 / duration(first, first + stencil - 1);
    double place[stencil];
    BATCHPROX_UNROLL
    for (int j = 0; j < stencil; ++j) place[j] = duration(first, first + j) * per_span;
    double difference = 0;
    double variance = 0;
    BATCHPROX_UNROLL
    for (int j = 0; j < stencil; ++j) {
      double product = 1;
      BATCHPROX_UNROLL
      for (int i = 0; i < stencil; ++i) product *= i == j ? 1 : place[j] - place[i];
      const double factor = 1 / product;
      difference += factor * rise(first, first + j);
      variance += given_.weights == nullptr ? factor * factor : factor * factor / weight(first + j);
    }
    return difference * (difference / variance);
  }

  GivenSignal<T> given_;
  const double* time_;
  const Index* positions_;
  double step_;
};

// The noise is estimated for groups of two halves, each of this many consecutive ranks.
inline constexpr int half_group = policy::noise_group / 2;
inline constexpr int tile_ranks = policy::noise_tile * policy::noise_group;

// What the lanes of a tile share.
struct NoiseScratch {
  // The mean of Samples::energy in each half, or ∞ past the end; and Samples::bend at each rank.
  double energy[2 * policy::noise_tile];
  double bend[tile_ranks];
  // For each group: the median of the energies around it, and its own that are not features.
  double median[policy::noise_tile];
  double sum[policy::noise_tile];
  double count[policy::noise_tile];
  // The errors of prediction.
  float forward[tile_ranks];
  float backward[tile_ranks];
};

BATCHPROX_HD Index noise_tiles(Index samples) { return divide_up(samples, tile_ranks); }

// All lanes build it together. The signal has at least Samples::stencil samples.
template <class Lanes, class T>
class NoiseTile {
 public:
  BATCHPROX_HD NoiseTile(Lanes& lanes, NoiseScratch& scratch, const Samples<T>& signal, Index tile)
      : lanes_(lanes), scratch_(scratch), signal_(signal) {
    // A signal's tiles are of nearly equal length, so that none is too short to judge.
    const Index all_groups = divide_up(signal.count, policy::noise_group);
    const Index tiles = noise_tiles(signal.count);
    first_ = all_groups * tile / tiles * policy::noise_group;
    const Index end = all_groups * (tile + 1) / tiles * policy::noise_group;
    ranks_ = static_cast<int>(smaller(end, signal.count) - first_);
    measure_groups();
    ceiling_ = policy::unexplained_share * unexplained();
  }

  [[nodiscard]] BATCHPROX_HD int groups() const { return (halves() + 1) / 2; }

  // The first rank of a group, or the end of the tile.
  [[nodiscard]] BATCHPROX_HD Index start_of(int group) const {
    return first_ + smaller(group * policy::noise_group, ranks_);
  }

  // A group's own energy is too rough an estimate. This is the mean over the groups of the tile
  // whose noise is about as large, and so still follows noise that changes.
  [[nodiscard]] BATCHPROX_HD double variance(int group) const {
    const double low = scratch_.median[group] / policy::quieter_energy;
    const double high = scratch_.median[group] * policy::louder_energy;
    const int all = groups();
    double sum = 0;
    double count = 0;
    BATCHPROX_SIMD(reduction(+ : sum, count))
    for (int g = 0; g < all; ++g) {
      const double median = scratch_.median[g];
      const double alike = median >= low && median <= high ? 1 : 0;
      sum += alike * scratch_.sum[g];
      count += alike * scratch_.count[g];
    }
    if (!(sum > 0)) return 0;
    const double level = sum / count;
    return smaller(level, ceiling_ * larger(level / mean_, 1.0));
  }

 private:
  [[nodiscard]] BATCHPROX_HD int halves() const { return (ranks_ + half_group - 1) / half_group; }

  BATCHPROX_HD void measure_groups() {
    BATCHPROX_ROLLED
    for (int h = lanes_.first(); h < larger(2 * groups(), policy::median_halves);
         h += Lanes::step) {
      const int count = smaller(ranks_ - h * half_group, half_group);
      double sum = 0;
      BATCHPROX_ROLLED
      for (int i = 0; i < count; ++i) sum += signal_.energy(first_ + h * half_group + i);
      scratch_.energy[h] = count > 0 ? sum / count : infinity<double>;
    }
    for (int i = lanes_.first(); i < ranks_; i += Lanes::step) {
      scratch_.bend[i] = signal_.bend(first_ + i);
    }
    lanes_.sync();
    double all_sums = 0;
    double all_counts = 0;
    for (int g = lanes_.first(); g < groups(); g += Lanes::step) {
      const double median = median_near(g);
      double sum = 0;
      double count = 0;
      for (int h = 2 * g; h < 2 * g + 2; ++h) {
        const bool is_noise = scratch_.energy[h] / policy::feature_energy <= median;
        sum += is_noise ? scratch_.energy[h] : 0;
        count += is_noise ? 1 : 0;
      }
      scratch_.median[g] = median;
      all_sums += scratch_.sum[g] = sum;
      all_counts += scratch_.count[g] = count;
    }
    mean_ = lanes_.sum(all_sums) / lanes_.sum(all_counts);
  }

  // The least energy that most of those in the window do not exceed.
  [[nodiscard]] BATCHPROX_HD double median_near(int group) const {
    constexpr int width = policy::median_halves;
    const int first = larger(smaller(2 * group + 1 - width / 2, halves() - width), 0);
    const double* const window = scratch_.energy + first;
    double median = infinity<double>;
    BATCHPROX_ROLLED
    for (int i = 0; i < width; ++i) {
      if (window[i] >= median) continue;
      double below = 0;
      BATCHPROX_SIMD(reduction(+ : below))
      for (int j = 0; j < width; ++j) below += window[j] <= window[i] ? 1 : 0;
      median = 2 * below > smaller(halves(), width) ? window[i] : median;
    }
    return unless_calm(median, first * half_group, smaller((first + width) * half_group, ranks_));
  }

  // Steps that come close together spoil most sixth differences, but leave most samples calmer than
  // noise of that energy would. The energy is then that of the calm ones.
  [[nodiscard]] BATCHPROX_HD double unless_calm(double energy, int first, int last) const {
    const double limit = policy::calm_energy * energy;
    double sum = 0;
    double count = 0;
    BATCHPROX_SIMD(reduction(+ : sum, count))
    for (int i = first; i < last; ++i) {
      const double calm = scratch_.bend[i] < limit ? 1 : 0;
      sum += calm * scratch_.bend[i];
      count += calm;
    }
    return count > policy::most_calm_samples * (last - first) ? sum / count : energy;
  }

  // Noise cannot be predicted, so the error of any prediction bounds its variance. A cycle keeps
  // its phase across breaks that are regular, such as weekends, but not across stray ones: both are
  // tried.
  [[nodiscard]] BATCHPROX_HD double unexplained() const {
    const int count = ranks_ - 1;
    double largest = detail::smallest_normal<double>;
    double mass = 0;
    int breaks = 0;
    for (int i = lanes_.first(); i < count; i += Lanes::step) {
      largest = larger(largest, std::abs(signal_.rise(first_ + i, first_ + i + 1)));
      mass += signal_.weight(first_ + i);
      breaks += signal_.breaks_after(first_ + i) ? 1 : 0;
    }
    largest = lanes_.max(largest);
    const double scale = 1 / largest;
    float least = infinity<float>;
    BATCHPROX_ROLLED
    for (int broken = lanes_.sum(breaks) > 0 ? 1 : 0; broken >= 0; --broken) {
      for (int i = lanes_.first(); i < count; i += Lanes::step) {
        const auto rise = static_cast<float>(signal_.rise(first_ + i, first_ + i + 1) * scale);
        const bool unknown = broken != 0 && signal_.breaks_after(first_ + i);
        scratch_.forward[i] = scratch_.backward[i] = unknown ? not_a_number<float> : rise;
      }
      least = smaller(least, least_error(count));
    }
    return least * largest * largest * (lanes_.sum(mass) / count);
  }

  // The least mean square error over the orders of Burg's lattice. A NaN spreads to just the errors
  // that depend on it.
  [[nodiscard]] BATCHPROX_HD float least_error(int count) const {
    float least = infinity<float>;
    BATCHPROX_ROLLED
    for (int order = 0; order <= policy::prediction_order; ++order) {
      lanes_.sync();
      const float error = raise_order(order, count - order - 1);
      if (!is_finite(error)) break;
      least = smaller(least, error);
    }
    lanes_.sync();
    return least;
  }

  // Returns the mean square of the errors at `order`, or ∞ if too few are known, and replaces them
  // by those of the next order.
  [[nodiscard]] BATCHPROX_HD float raise_order(int order, int pairs) const {
    float* const forward = scratch_.forward + order + 1;
    float* const backward = scratch_.backward;
    float product = 0;
    float squares = 0;
    float rows = 0;
    BATCHPROX_SIMD(reduction(+ : product, squares, rows))
    for (int i = lanes_.first(); i < pairs; i += Lanes::step) {
      const bool known = !std::isnan(forward[i] + backward[i]);
      const float ahead = known ? forward[i] : 0;
      const float behind = known ? backward[i] : 0;
      product += ahead * behind;
      squares += ahead * ahead + behind * behind;
      rows += static_cast<float>(known);
    }
    product = lanes_.sum(product);
    squares = lanes_.sum(squares);
    rows = lanes_.sum(rows);
    if (rows <= order) return infinity<float>;
    const float reflection = 2 * product / (squares + detail::smallest_normal<float>);
    BATCHPROX_SIMD()
    for (int i = lanes_.first(); i < pairs; i += Lanes::step) {
      const float ahead = forward[i];
      forward[i] -= reflection * backward[i];
      backward[i] -= reflection * ahead;
    }
    // Each coefficient has also fitted about one row's worth of the noise.
    return squares / (2 * rows) * ((rows + order) / rows);
  }

  Lanes& lanes_;
  NoiseScratch& scratch_;
  const Samples<T>& signal_;
  Index first_ = 0;
  int ranks_ = 0;
  double mean_ = 0;     // of the energies that are not features
  double ceiling_ = 0;  // on that mean, from linear prediction
};

}  // namespace batchprox::denoising
