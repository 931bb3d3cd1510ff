#include "signals/signal_batch.hpp"

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <limits>
#include <numeric>

#include "core/check.hpp"
#include "cpu/parallel.hpp"
#include "signals/robust.hpp"
#include "signals/row_groups.hpp"
#include "signals/sentinels.hpp"
#include "signals/time_axis.hpp"

namespace batchprox::signals {
namespace {

using detail::Argument;
using detail::refuse;

// What one fast pass shows of a signal. It decides whether the slow searches are worth running.
struct Profile {
  double low = 0, high = 0, largest_step = 0;
  // NaN if the signal holds a NaN or an infinity.
  double spread = 0;

  Profile() = default;

  template <class T>
  explicit Profile(View<const T> values) {
    if (values.empty()) return;
    const T* const x = values.data();
    const Index count = values.size();
    T least = x[0], greatest = x[0], step_max = 0;
    double sum = 0, squares = 0;
#pragma omp simd reduction(min : least) reduction(max : greatest, step_max) \
    reduction(+ : sum, squares)
    for (Index k = 1; k < count; ++k) {
      const T value = x[k], step = std::abs(value - x[k - 1]);
      const double offset = value - x[0];
      least = value < least ? value : least;
      greatest = value > greatest ? value : greatest;
      step_max = step > step_max ? step : step_max;
      sum += offset;
      squares += offset * offset;
    }
    const auto n = static_cast<double>(count);
    low = least, high = greatest, largest_step = step_max;
    spread = std::sqrt(std::abs(squares - sum * (sum / n)) / n);
  }

  [[nodiscard]] bool may_hold_sentinels() const {
    return largest_step >= 0.1 * (high - low) &&
           (looks_like_sentinel(low) || looks_like_sentinel(high));
  }
};

// The longest gap that the smoothing can bridge, if that is less than `longest`. It tries gaps of
// growing length where the samples are known: a cubic through the result on either side must come
// close to the result in the middle.
template <class T>
Index longest_bridge(View<const T> result, const std::vector<Index>& present, Index longest,
                     const Findings& findings) {
  constexpr Index always = 5, most_trials = 512;
  const double tolerance = std::max(2 * findings.removed, 0.25 * findings.spread);
  Index bridged = always;
  for (Index reach = always / 2 + 2; bridged < longest; reach += 1 + reach / 4) {
    double squares = 0, trials = 0;
    for (std::size_t i = 0; i < present.size(); i += present.size() / most_trials | 1) {
      const Index k = present[i];
      if (k - 2 * reach < present.front() || k + 2 * reach > present.back()) continue;
      const double near = result[k - reach] + result[k + reach];
      const double far = result[k - 2 * reach] + result[k + 2 * reach];
      const double error = result[k] - (4 * near - far) / 6;
      squares += error * error, ++trials;
    }
    if (trials == 0 || squares > trials * tolerance * tolerance) break;
    bridged = 2 * reach - 1;
  }
  return bridged;
}

// Prepares one signal for the solver, and afterwards takes back what should not have been filled.
template <class T>
class Screen {
 public:
  Screen() = default;
  Screen(const Smoothing& smoothing, View<T> values, View<const T> weights)
      : smoothing_(&smoothing), values_(values), weights_(weights) {}

  // `robust_weights` is empty unless they are wanted, and then holds the given weights.
  Findings prepare(View<T> robust_weights) {
    const Profile whole{View<const T>(values_)};
    Findings findings{.spread = whole.spread, .present = values_.size()};
    if (!std::isnan(whole.spread) && std::ranges::count(weights_, T{0}) == 0 &&
        !smoothing_->robust && !(smoothing_->sentinels && whole.may_hold_sentinels())) {
      return findings;
    }
    original_.assign(values_.begin(), values_.end());
    std::vector<Index> positions = present();
    std::vector<double> values = values_at(positions);
    Profile profile{View<const double>(values)};
    // The solver flags an infinity.
    if (std::isnan(profile.spread)) return findings;
    if (smoothing_->sentinels && profile.may_hold_sentinels()) {
      sentinels_ = find_sentinels(values);
      for (const double code : sentinels_) std::ranges::replace(values_, static_cast<T>(code), gap);
      positions = present();
      findings.sentinels = std::ssize(values) - std::ssize(positions);
      findings.sentinel = sentinels_.empty() ? 0 : sentinels_[0];
      values = values_at(positions);
      profile = Profile(View<const double>(values));
    }
    findings.spread = profile.spread;
    findings.present = std::ssize(values);
    // A line through two or three cells of a long column is no recording.
    const bool scant = findings.present <= 3 && 10 * findings.present <= values_.size();
    findings.empty = smoothing_->takes_gaps() && (findings.present < smoothing_->order || scant);
    if (findings.empty) std::ranges::fill(values_, gap);
    if (smoothing_->robust) weigh(values, positions, robust_weights, findings);
    return findings;
  }

  void finish(SignalReport& report) const {
    Findings& findings = report.findings;
    if (original_.empty() || report.failed()) return;
    if (findings.empty) return void(std::ranges::copy(original_, values_.begin()));
    const Index samples = values_.size();
    const std::vector<Index> positions = present();
    const auto for_each_gap = [&](const auto& visit) {
      for (Index i = 0, begin = 0; i <= std::ssize(positions); ++i) {
        const Index end = i < std::ssize(positions) ? positions[i] : samples;
        if (end > begin) visit(begin, end, begin > 0 && end < samples);
        begin = end + 1;
      }
    };
    Index longest = 0;
    for_each_gap([&](Index begin, Index end, bool inner) {
      if (inner) longest = std::max(longest, end - begin);
    });
    const std::optional<Index> asked = smoothing_->max_gap;
    const Index limit = asked ? *asked : longest_bridge<T>(values_, positions, longest, findings);
    for_each_gap([&](Index begin, Index end, bool inner) {
      const bool fills = end - begin <= limit && (inner || asked);
      Index filled = 0;
      for (Index k = begin; k < end; ++k) {
        // A sample that the user gave weight 0 is there to be replaced.
        if (fills || !(asked || is_missing(k))) {
          ++filled;
        } else {
          values_[k] = original_[k];
        }
      }
      findings.filled += filled;
      findings.unfilled += end - begin - filled;
      findings.longest_filled = std::max(findings.longest_filled, filled);
    });
  }

 private:
  static constexpr T gap = std::numeric_limits<T>::quiet_NaN();

  [[nodiscard]] bool is_missing(Index k) const {
    return std::isnan(original_[k]) || std::ranges::count(sentinels_, original_[k]) > 0;
  }

  [[nodiscard]] std::vector<Index> present() const {
    std::vector<Index> positions;
    positions.reserve(original_.size());
    for (Index k = 0; k < values_.size(); ++k) {
      if (!is_missing(k) && (weights_.empty() || weights_[k] != 0)) positions.push_back(k);
    }
    return positions;
  }

  [[nodiscard]] std::vector<double> values_at(const std::vector<Index>& positions) const {
    std::vector<double> values(positions.size());
    std::ranges::transform(positions, values.begin(), [&](Index k) { return original_[k]; });
    return values;
  }

  static void weigh(const std::vector<double>& values, const std::vector<Index>& positions,
                    View<T> weights, Findings& findings) {
    const std::vector<double> factors = robust_weights(values);
    for (Index i = 0; i < std::ssize(factors); ++i) {
      weights[positions[i]] *= static_cast<T>(factors[i]);
      if (factors[i] != 0) continue;
      if (findings.wild < std::ssize(findings.first_wild)) {
        findings.first_wild[findings.wild] = positions[i];
      }
      ++findings.wild;
    }
  }

  const Smoothing* smoothing_ = nullptr;
  View<T> values_;
  View<const T> weights_;
  // Empty for a signal that the solver took as it was.
  std::vector<T> original_;
  std::vector<double> sentinels_;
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
  std::vector<double> weights(signals), removed(signals), noise(signals, NAN);
  std::vector<std::uint8_t> skipped(signals);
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
                            .removed = removed,
                            .noise = batch.lambda.empty() ? View<double>(noise) : View<double>(),
                            .skipped = skipped,
                            .sample_weights = batch.chosen_weights,
                            .skip_empty = true};
  denoise(backend, model_of(smoothing, batch), batch.shape, batch.values, batch.values, options);

  for (Index i = 0; i < problems; ++i) {
    reports.problems[i] = {objective[i],  gap[i],    lambda[i],
                           iterations[i], status[i], converged[i] != 0};
  }
  for (Index i = 0; i < signals; ++i) {
    SignalReport& report = reports.signals[i];
    report.weight = weights[i];
    report.noise = noise[i];
    report.findings.removed = removed[i];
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
  std::vector<T> chosen(batch.chosen_weights.empty() ? 0 : means.size());
  pooled.chosen_weights = chosen;
  solve(backend, smoothing, pooled, progress, reports);
  for (Index i = 0; i < signals; ++i) {
    const View<const T> given = weights_of(batch, i);
    for (Index pool = 0; pool < pools; ++pool) {
      const Index from = i * pools + pool;
      for (Index k = starts[pool]; k < starts[pool + 1]; ++k) {
        T& value = batch.values[i * samples + k];
        const T own = std::isnan(value) ? 0 : given.empty() ? 1 : given[k];
        if (!chosen.empty()) {
          batch.chosen_weights[i * samples + k] = own == 0 ? 0 : chosen[from] * own / weights[from];
        }
        value = means[from];
      }
    }
  }
}

// Solves in the order of time, and puts the results back.
template <class T>
Reports denoise_sorted(const Backend& backend, const Smoothing& smoothing,
                       const SignalBatch<T>& batch, const Progress& progress) {
  const Index samples = batch.shape.samples;
  const std::vector<Index> order = sorted_by(batch.time, rows_between(0, samples));
  const auto source = [&](Index i) { return i - i % samples + order[i % samples]; };
  const auto in_order = [&](View<const T> from) {
    std::vector<T> to(from.size());
    for (Index i = 0; i < from.size(); ++i) to[i] = from[source(i)];
    return to;
  };
  const std::vector<double> time = at_rows(batch.time, order);
  const std::vector<T> weights = in_order(batch.sample_weights), start = in_order(batch.start);
  std::vector<T> values = in_order(batch.values), chosen(batch.chosen_weights.size());
  SignalBatch<T> sorted = batch;
  sorted.values = values, sorted.time = time, sorted.sample_weights = weights;
  sorted.start = start, sorted.chosen_weights = chosen;
  Reports reports = denoise_batch(backend, smoothing, sorted, progress);
  for (Index i = 0; i < std::ssize(values); ++i) batch.values[source(i)] = values[i];
  for (Index i = 0; i < std::ssize(chosen); ++i) batch.chosen_weights[source(i)] = chosen[i];
  for (SignalReport& report : reports.signals) {
    for (Index& sample : report.findings.first_wild) sample = order[sample];
  }
  return reports;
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
  for (Index k = 0; k < batch.time.size(); ++k) {
    if (std::isfinite(batch.time[k])) continue;
    refuse(Argument{"time", k}, "is ", batch.time[k], "; it must be finite");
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
bool is_plain(const Smoothing& smoothing, View<const T> signal) {
  const Profile profile(signal);
  return !std::isnan(profile.spread) && !(smoothing.sentinels && profile.may_hold_sentinels());
}

template <class T>
Footprint footprint_of(const Backend& backend, const Smoothing& smoothing,
                       const SignalBatch<T>& batch, bool weighted) {
  const bool sorts = !is_ordered(batch.time), pools = sorts || Moves(batch.time).ties > 0;
  // A signal with gaps is copied, and sorting and pooling each copy up to four arrays.
  const Index copies = 1 + smoothing.robust + 4 * (sorts + pools);
  // Each thread screens one signal at a time, in up to four arrays of doubles or positions.
  const Index threads =
      std::min<Index>(cpu::thread_count(smoothing.host), batch.shape.total_signals());
  Index fixed = (4 * threads + 4 * pools) * batch.shape.samples * Index{sizeof(double)};
  if (const auto* cpu = std::get_if<Cpu>(&backend)) {
    // Only the presence of the time and the weights matters to the size.
    std::vector<double> time(batch.time.size());
    std::iota(time.begin(), time.end(), 0.0);
    DenoiseModel<T> model = model_of(smoothing, batch);
    model.time = time;
    model.sample_weights = {nullptr,
                            weighted || smoothing.robust || pools ? batch.shape.samples : 0};
    fixed += denoise_scratch_size(*cpu, model, batch.shape, smoothing.method);
  }
  return {copies * Index{sizeof(T)}, fixed};
}

template <class T>
Reports denoise_batch(const Backend& backend, const Smoothing& smoothing,
                      const SignalBatch<T>& batch, const Progress& progress) {
  const bool pools = std::ranges::adjacent_find(batch.time) != batch.time.end();
  check(smoothing, batch, pools);
  if (!is_ordered(batch.time)) return denoise_sorted(backend, smoothing, batch, progress);
  const Index samples = batch.shape.samples, signals = batch.shape.total_signals();
  Reports reports{std::vector<ProblemReport>(batch.shape.problems),
                  std::vector<SignalReport>(signals)};
  std::vector<Screen<T>> screens(signals);
  std::vector<T> robust(smoothing.robust ? batch.values.size() : 0, T{1});
  const auto for_each_signal = [&](const auto& work) {
    const Index grain = 1 + (Index{1} << 16) / std::max<Index>(samples, 1);
    cpu::parallel_for(smoothing.host, signals, grain, [&](Index first, Index last) {
      for (Index i = first; i < last; ++i) work(i);
    });
  };

  for_each_signal([&](Index i) {
    const View<const T> given = weights_of(batch, i);
    const View<T> weights = View<T>(robust).slice(i * samples, samples);
    if (smoothing.robust) std::ranges::copy(given, weights.begin());
    screens[i] = {smoothing, batch.values.slice(i * samples, samples), given};
    reports.signals[i].findings = screens[i].prepare(weights);
  });
  for (const SignalReport& report : reports.signals) {
    if (smoothing.takes_gaps() || report.findings.sentinels == 0) continue;
    refuse(report.findings.sentinel, " is a code for a missing value, and only the method direct ",
           "takes gaps; if it is data, pass ",
           Remarks(smoothing.style).spelled("--no-sentinels", "sentinels=False"));
  }

  SignalBatch<T> screened = batch;
  if (smoothing.robust) screened.sample_weights = robust;
  (pools ? solve_pooled<T> : solve<T>)(backend, smoothing, screened, progress, reports);
  for_each_signal([&](Index i) { screens[i].finish(reports.signals[i]); });
  return reports;
}

template bool is_plain(const Smoothing&, View<const float>);
template bool is_plain(const Smoothing&, View<const double>);
template Footprint footprint_of(const Backend&, const Smoothing&, const SignalBatch<float>&, bool);
template Footprint footprint_of(const Backend&, const Smoothing&, const SignalBatch<double>&, bool);
template Reports denoise_batch(const Backend&, const Smoothing&, const SignalBatch<float>&,
                               const Progress&);
template Reports denoise_batch(const Backend&, const Smoothing&, const SignalBatch<double>&,
                               const Progress&);

}  // namespace batchprox::signals
