// Gathers a table's groups into batches, solves those, and puts the results in their rows.
#include <algorithm>
#include <cmath>
#include <limits>
#include <map>

#include "signals/sheet.hpp"

namespace batchprox::signals {
namespace {

// Makes an angle continuous. What lies outside its circle is a sentinel, and becomes a gap.
void unwrap(View<double> angles, const Circle& circle) {
  std::optional<double> previous;
  for (double& angle : angles) {
    if (!(std::abs(angle - circle.low - circle.period / 2) <= 0.51 * circle.period)) {
      angle = std::numeric_limits<double>::quiet_NaN();
      continue;
    }
    if (previous) angle = *previous + std::remainder(angle - *previous, circle.period);
    previous = angle;
  }
}

double wrapped(double angle, const Circle& circle) {
  return angle - circle.period * std::floor((angle - circle.low) / circle.period);
}

// Groups that have the same number of rows and the same time, as one batch of the solver.
template <class T>
class GroupBatch {
 public:
  GroupBatch(const Selection& selection, const SignalBatch<double>& whole,
             const std::vector<Index>& members)
      : selection_(selection), whole_(whole), members_(members) {
    for (const Index group : members) {
      const std::vector<Index>& rows = selection.groups[group].rows;
      for (Index i = 0; i < whole.shape.signals; ++i) {
        append(values_, whole.values, i, rows, selection.circles[i]);
        append(start_, whole.start, i, rows, selection.circles[i]);
        append(sample_weights_, whole.sample_weights, i, rows, std::nullopt);
        const Index signal = group * whole.shape.signals + i;
        append_repeated(weights_, whole.weights, signal);
        append_repeated(noise_, whole.noise, signal);
        if (selection.each) append_repeated(lambda_, whole.lambda, signal);
      }
      if (!selection.each) append_repeated(lambda_, whole.lambda, group);
    }
  }

  // Fills these groups' part of `reports`.
  void solve(const Backend& backend, const Smoothing& smoothing, View<const double> time,
             const Progress& progress, Reports& reports) {
    const Index signals = whole_.shape.signals, problems = selection_.each ? signals : 1;
    const Index samples = std::ssize(selection_.groups[members_[0]].rows);
    std::vector<T> chosen(whole_.chosen_weights.empty() ? 0 : values_.size());
    const SignalBatch<T> batch{
        .shape = {std::ssize(members_) * problems, selection_.signals_per_problem(), samples},
        .values = values_,
        .time = time,
        .lambda = lambda_,
        .weights = weights_,
        .noise = noise_,
        .sample_weights = sample_weights_,
        .start = start_,
        .chosen_weights = chosen};
    const Reports solved = denoise_batch(backend, smoothing, batch, progress);
    for (Index m = 0; m < std::ssize(members_); ++m) {
      const Index group = members_[m];
      std::copy_n(&solved.problems[m * problems], problems, &reports.problems[group * problems]);
      std::copy_n(&solved.signals[m * signals], signals, &reports.signals[group * signals]);
      for (Index i = 0; i < signals; ++i) {
        const Index first = (m * signals + i) * samples;
        const std::vector<Index>& rows = selection_.groups[group].rows;
        put_back(&values_[first], i, rows);
        for (Index k = 0; k < samples && !chosen.empty(); ++k) {
          whole_.chosen_weights[i * whole_.shape.samples + rows[k]] = chosen[first + k];
        }
      }
    }
  }

 private:
  // Appends a signal's cells in these rows, from one column for all signals or one for each.
  void append(std::vector<T>& to, View<const double> columns, Index signal,
              const std::vector<Index>& rows, const std::optional<Circle>& circle) const {
    if (columns.empty()) return;
    const Index height = whole_.shape.samples;
    std::vector<double> cells =
        at_rows(columns.slice(signal * height % columns.size(), height), rows);
    if (circle) unwrap(cells, *circle);
    to.insert(to.end(), cells.begin(), cells.end());
  }

  static void append_repeated(std::vector<double>& to, View<const double> given, Index position) {
    if (!given.empty()) to.push_back(given[position % given.size()]);
  }

  void put_back(const T* results, Index signal, const std::vector<Index>& rows) const {
    const std::optional<Circle>& circle = selection_.circles[signal];
    for (std::size_t k = 0; k < rows.size(); ++k) {
      double& cell = whole_.values[signal * whole_.shape.samples + rows[k]];
      if (results[k] == static_cast<T>(cell) || (circle && std::isnan(results[k]))) continue;
      cell = circle ? wrapped(results[k], *circle) : results[k];
    }
  }

  const Selection& selection_;
  const SignalBatch<double>& whole_;
  const std::vector<Index>& members_;
  std::vector<T> values_, start_, sample_weights_;
  std::vector<double> lambda_, weights_, noise_;
};

}  // namespace

Reports denoise_sheet(const Backend& backend, const Smoothing& smoothing,
                      const Selection& selection, const SignalBatch<double>& whole, bool float32,
                      const Progress& progress) {
  std::map<std::pair<std::size_t, std::vector<double>>, std::vector<Index>> batches;
  for (Index group = 0; group < std::ssize(selection.groups); ++group) {
    const std::vector<Index>& rows = selection.groups[group].rows;
    batches[{rows.size(),
             selection.timed ? at_rows(selection.axis.values, rows) : std::vector<double>()}]
        .push_back(group);
  }
  Reports reports{std::vector<ProblemReport>(selection.problems()),
                  std::vector<SignalReport>(selection.groups.size() * selection.signals.size())};
  double done = 0;
  for (const auto& [key, members] : batches) {
    const double share =
        static_cast<double>(key.first * members.size()) / static_cast<double>(whole.shape.samples);
    const Progress part = [&](double of_part) {
      return !progress || progress(done + share * of_part);
    };
    if (!part(0)) throw Cancelled();
    if (float32) {
      GroupBatch<float>(selection, whole, members)
          .solve(backend, smoothing, key.second, part, reports);
    } else {
      GroupBatch<double>(selection, whole, members)
          .solve(backend, smoothing, key.second, part, reports);
    }
    done += share;
  }
  return reports;
}

}  // namespace batchprox::signals
