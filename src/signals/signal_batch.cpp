#include "signals/signal_batch.hpp"

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <limits>
#include <utility>

#include "core/check.hpp"
#include "cpu/parallel.hpp"
#include "signals/sentinels.hpp"
#include "signals/wild_samples.hpp"

namespace batchprox::signals {
namespace {

using detail::Argument;
using detail::refuse;

// What one fast pass shows of a signal. It decides whether the slow searches are worth running.
struct Profile {
  double low = 0, high = 0, largest_step = 0, mean_step = 0;
  // NaN if the signal holds a NaN or an infinity.
  double spread = 0;

  Profile() = default;

  template <class T>
  explicit Profile(View<const T> values) {
    if (values.empty()) return;
    const T* const x = values.data();
    const Index count = values.size();
    T least = x[0], greatest = x[0], step_max = 0;
    double sum = 0, squares = 0, steps = 0;
#pragma omp simd reduction(min : least) reduction(max : greatest, step_max) \
    reduction(+ : sum, squares, steps)
    for (Index k = 1; k < count; ++k) {
      const T value = x[k], step = std::abs(value - x[k - 1]);
      const double offset = value - x[0];
      least = value < least ? value : least;
      greatest = value > greatest ? value : greatest;
      step_max = step > step_max ? step : step_max;
      sum += offset;
      squares += offset * offset;
      steps += step;
    }
    const auto n = static_cast<double>(count);
    low = least, high = greatest, largest_step = step_max, mean_step = steps / n;
    spread = std::sqrt(std::abs(squares - sum * (sum / n)) / n);
  }

  [[nodiscard]] bool has_step_of(double share) const {
    return largest_step >= share * (high - low);
  }
  [[nodiscard]] bool may_hold_sentinels() const {
    return has_step_of(0.8) ||
           (has_step_of(0.1) && (looks_like_sentinel(low) || looks_like_sentinel(high)));
  }
  [[nodiscard]] bool may_hold_wild_samples() const {
    return has_step_of(0.2) && largest_step > 7 * mean_step;
  }
};

// What the screening of a signal leaves for after the solve.
template <class T>
struct Aftercare {
  // The cells that get their old values back, by sample.
  std::vector<std::pair<Index, T>> kept;
  double mean_step = 0;

  void apply(View<T> values, Findings& findings) const {
    for (const auto& [sample, value] : kept) values[sample] = value;
    // In a short signal, plain noise often fails the solver's test by chance. A change that is
    // smaller than the step from one sample to the next cannot hold much signal.
    constexpr Index short_signal = 512;
    if (findings.present < short_signal && findings.removed <= mean_step)
      findings.noise_like = true;
  }
};

// Prepares one signal after another for the solver.
template <class T>
class Screener {
 public:
  explicit Screener(const Smoothing& smoothing) : smoothing_(smoothing) {}

  // `robust_weights` is empty unless they are wanted, and then holds the given weights.
  Findings screen(View<T> values, View<const T> weights, View<T> robust_weights,
                  Aftercare<T>& aftercare) {
    values_ = values, weights_ = weights, aftercare_ = &aftercare;
    sentinels_.clear();
    Profile profile{View<const T>(values)};
    findings_ = {.spread = profile.spread, .present = values.size()};
    aftercare.mean_step = profile.mean_step;
    const bool whole = !std::isnan(profile.spread) && std::ranges::count(weights, T{0}) == 0;
    if (whole && !smoothing_.robust && !profile.may_hold_sentinels() &&
        !profile.may_hold_wild_samples()) {
      return findings_;
    }
    profile = gather_present();
    if (std::isnan(profile.spread)) return findings_;  // The solver flags an infinity.
    if (smoothing_.sentinels && profile.may_hold_sentinels()) profile = take_sentinels(profile);
    aftercare.mean_step = profile.mean_step;
    findings_.spread = profile.spread;
    findings_.present = std::ssize(present_);
    if (smoothing_.robust) {
      weigh(robust_weights);
    } else if (profile.may_hold_wild_samples()) {
      for (const Index i : find_wild_samples(present_)) count_wild(i);
    }
    if (smoothing_.takes_gaps()) open_gaps();
    return findings_;
  }

 private:
  [[nodiscard]] bool is_sentinel(Index k) const {
    return std::ranges::count(sentinels_, values_[k]) > 0;
  }
  [[nodiscard]] bool has_weight(Index k) const { return weights_.empty() || weights_[k] != 0; }

  Profile gather_present() {
    present_.clear();
    positions_.clear();
    for (Index k = 0; k < values_.size(); ++k) {
      if (std::isnan(values_[k]) || !has_weight(k) || is_sentinel(k)) continue;
      present_.push_back(values_[k]);
      positions_.push_back(k);
    }
    return Profile(View<const double>(present_));
  }

  Profile take_sentinels(const Profile& before) {
    sentinels_ = find_sentinels(present_);
    if (sentinels_.empty()) return before;
    const Index with_sentinels = std::ssize(present_);
    const Profile after = gather_present();
    findings_.sentinels = with_sentinels - std::ssize(present_);
    findings_.sentinel = sentinels_[0];
    return after;
  }

  void count_wild(Index i) {
    if (findings_.wild < std::ssize(findings_.first_wild)) {
      findings_.first_wild[findings_.wild] = positions_[i];
    }
    ++findings_.wild;
  }

  void weigh(View<T> weights) {
    const std::vector<double> factors = robust_weights(present_);
    for (Index i = 0; i < std::ssize(factors); ++i) {
      weights[positions_[i]] *= static_cast<T>(factors[i]);
      if (factors[i] == 0) count_wild(i);
    }
  }

  void open_gaps() {
    const Index samples = values_.size(), present = std::ssize(present_);
    // A line through two or three cells of a long column is no recording.
    findings_.empty = present < smoothing_.order || (present <= 3 && 10 * present <= samples);
    if (findings_.empty) {
      for (Index k = 0; k < samples; ++k) {
        if (!std::isnan(values_[k])) keep(k, k + 1);
      }
      std::ranges::fill(values_, std::numeric_limits<T>::quiet_NaN());
      return;
    }
    Index begin = 0;
    positions_.push_back(samples);
    for (const Index end : positions_) {
      if (end > begin) open_gap(begin, end);
      begin = end + 1;
    }
  }

  void open_gap(Index begin, Index end) {
    const Index length = end - begin, samples = values_.size();
    const bool is_long = length > std::max<Index>(5, samples / 20);
    bool marked = false;
    for (Index k = begin; k < end; ++k) marked = marked || is_sentinel(k);
    // A long run of sentinels says that the instrument was off, and no smoothing can know more.
    if (smoothing_.max_gap ? length > *smoothing_.max_gap : is_long && marked) {
      keep(begin, end);
      findings_.unfilled += length;
    } else {
      findings_.filled += length;
      findings_.longest_filled = std::max(findings_.longest_filled, length);
      findings_.extended |= is_long && !smoothing_.max_gap && (begin == 0 || end == samples);
    }
    for (Index k = begin; k < end; ++k) {
      if (is_sentinel(k)) values_[k] = std::numeric_limits<T>::quiet_NaN();
    }
  }

  void keep(Index begin, Index end) {
    for (Index k = begin; k < end; ++k) aftercare_->kept.emplace_back(k, values_[k]);
  }

  const Smoothing& smoothing_;
  View<T> values_;
  View<const T> weights_;
  Aftercare<T>* aftercare_ = nullptr;
  Findings findings_;
  std::vector<double> sentinels_;
  // The samples that are not gaps, and where they are.
  std::vector<double> present_;
  std::vector<Index> positions_;
};

// One signal's part of weights that are given for a signal, a problem or the batch.
template <class T>
View<const T> weights_of(const SignalBatch<T>& batch, Index signal) {
  const Index samples = batch.shape.samples, size = batch.sample_weights.size();
  return size == 0 ? View<const T>() : batch.sample_weights.slice(signal * samples % size, samples);
}

template <class T>
void solve(const Backend& backend, const Smoothing& smoothing, const SignalBatch<T>& batch,
           const Progress& progress, Reports& reports) {
  const Index problems = batch.shape.problems, signals = batch.shape.total_signals();
  std::vector<double> objective(problems), gap(problems), lambda(problems);
  std::vector<Index> iterations(problems);
  std::vector<std::uint8_t> converged(problems);
  std::vector<Status> status(problems);
  std::vector<double> weights(signals), removed(signals);
  std::vector<std::int32_t> strides(signals);
  std::vector<std::uint8_t> noise_like(signals), held_back(signals), skipped(signals);
  DenoiseOptions<T> options{.method = smoothing.method,
                            .tolerance = smoothing.tolerance,
                            .max_iterations = smoothing.max_iterations,
                            .start = batch.start,
                            .progress = progress,
                            .objective = objective,
                            .gap = gap,
                            .iterations = iterations,
                            .converged = converged,
                            .status = status,
                            .lambda = lambda,
                            .weights = weights,
                            .noise_stride = strides};
  options.removed = removed;
  options.noise_like = noise_like;
  if (batch.lambda.empty()) options.held_back = held_back;
  options.skipped = skipped;
  options.skip_empty = true;
  denoise(backend, model_of(smoothing, batch), batch.shape, batch.values, batch.values, options);

  for (Index i = 0; i < problems; ++i) {
    reports.problems[i] = {objective[i],  gap[i],    lambda[i],
                           iterations[i], status[i], converged[i] != 0};
  }
  for (Index i = 0; i < signals; ++i) {
    SignalReport& report = reports.signals[i];
    report.weight = weights[i];
    report.noise_stride = strides[i];
    report.findings.removed = removed[i];
    report.findings.noise_like = noise_like[i] != 0;
    report.findings.held_back = held_back[i] != 0;
    report.findings.empty |= skipped[i] != 0;
  }
}

// Samples at one time become their weighted mean, with the sum of their weights. That changes the
// misfit by a constant, so it is the least-squares fit to them all.
template <class T>
void solve_pooled(const Backend& backend, const Smoothing& smoothing, const SignalBatch<T>& batch,
                  const Progress& progress, Reports& reports) {
  std::vector<double> time;
  std::vector<Index> starts;
  const Index samples = batch.shape.samples, signals = batch.shape.total_signals();
  for (Index k = 0; k < samples; ++k) {
    if (k > 0 && batch.time[k] == batch.time[k - 1]) continue;
    time.push_back(batch.time[k]);
    starts.push_back(k);
  }
  starts.push_back(samples);
  const Index pools = std::ssize(time);

  std::vector<T> means(signals * pools), weights(means.size()), start;
  for (Index i = 0; i < signals; ++i) {
    const View<const T> given = weights_of(batch, i);
    for (Index pool = 0; pool < pools; ++pool) {
      double sum = 0, total = 0;
      for (Index k = starts[pool]; k < starts[pool + 1]; ++k) {
        const double value = batch.values[i * samples + k], weight = given.empty() ? 1 : given[k];
        if (std::isnan(value) || weight == 0) continue;
        sum += weight * value;
        total += weight;
      }
      means[i * pools + pool] = static_cast<T>(sum / total);
      weights[i * pools + pool] = static_cast<T>(total);
      if (!batch.start.empty()) start.push_back(batch.start[i * samples + starts[pool]]);
    }
  }
  SignalBatch<T> pooled = batch;
  pooled.shape.samples = pools;
  pooled.values = means, pooled.time = time, pooled.sample_weights = weights, pooled.start = start;
  solve(backend, smoothing, pooled, progress, reports);
  for (Index i = 0; i < signals; ++i) {
    if (reports.signals[i].findings.empty) continue;
    for (Index pool = 0; pool < pools; ++pool) {
      std::fill_n(&batch.values[i * samples + starts[pool]], starts[pool + 1] - starts[pool],
                  means[i * pools + pool]);
    }
  }
}

// The library checks the rest, but these are read or combined before it sees them.
template <class T>
void check(const Smoothing& smoothing, const SignalBatch<T>& batch, bool pools) {
  if (smoothing.max_gap.value_or(0) < 0) {
    refuse(Argument{"max_gap"}, "is ", smoothing.max_gap.value_or(0), "; it must be 0 or more");
  }
  if (!smoothing.takes_gaps() && (smoothing.robust || pools)) {
    refuse(pools ? "time repeats a value, and pooling those samples" : "robust smoothing",
           " needs the method direct, which takes differences and no operator");
  }
  for (Index i = 0; i < batch.sample_weights.size(); ++i) {
    const T weight = batch.sample_weights[i];
    if (weight >= 0 && std::isfinite(weight)) continue;
    refuse(Argument{"sample_weights", i}, "is ", weight, "; it must be finite, and 0 or more");
  }
}

}  // namespace

DenoiseSettings settings_of(const Smoothing& smoothing, bool float32) {
  const auto settings = [&]<class T>(T /*type*/) {
    return denoise_settings(model_of(smoothing, SignalBatch<T>{}),
                            {.method = smoothing.method,
                             .tolerance = smoothing.tolerance,
                             .max_iterations = smoothing.max_iterations});
  };
  return float32 ? settings(float{}) : settings(double{});
}

template <class T>
Reports denoise_batch(const Backend& backend, const Smoothing& smoothing,
                      const SignalBatch<T>& batch, const Progress& progress) {
  const bool pools = std::ranges::adjacent_find(batch.time) != batch.time.end();
  check(smoothing, batch, pools);
  const Index samples = batch.shape.samples, signals = batch.shape.total_signals();
  Reports reports{std::vector<ProblemReport>(batch.shape.problems),
                  std::vector<SignalReport>(signals)};
  std::vector<Aftercare<T>> aftercare(signals);
  std::vector<T> robust(smoothing.robust ? batch.values.size() : 0, T{1});

  const Index grain = 1 + (Index{1} << 16) / std::max<Index>(samples, 1);
  cpu::parallel_for(smoothing.host, signals, grain, [&](Index first, Index last) {
    Screener<T> screener(smoothing);
    for (Index i = first; i < last; ++i) {
      const View<const T> given = weights_of(batch, i);
      const View<T> weights = View<T>(robust).slice(i * samples, samples);
      if (smoothing.robust) std::ranges::copy(given, weights.begin());
      reports.signals[i].findings =
          screener.screen(batch.values.slice(i * samples, samples), given, weights, aftercare[i]);
    }
  });

  SignalBatch<T> screened = batch;
  if (smoothing.robust) screened.sample_weights = robust;
  (pools ? solve_pooled<T> : solve<T>)(backend, smoothing, screened, progress, reports);
  for (Index i = 0; i < signals; ++i) {
    aftercare[i].apply(batch.values.slice(i * samples, samples), reports.signals[i].findings);
  }
  return reports;
}

template Reports denoise_batch(const Backend&, const Smoothing&, const SignalBatch<float>&,
                               const Progress&);
template Reports denoise_batch(const Backend&, const Smoothing&, const SignalBatch<double>&,
                               const Progress&);

}  // namespace batchprox::signals
