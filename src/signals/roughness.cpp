#include "signals/roughness.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <numbers>
#include <numeric>

namespace batchprox::signals {
namespace {

// It leaves out what is not finite, and is NaN with nothing in it.
class Mean {
 public:
  void add(double value) {
    if (std::isfinite(value)) sum_ += value, ++count_;
  }
  [[nodiscard]] double get() const {
    return count_ > 0 ? sum_ / count_ : std::numeric_limits<double>::quiet_NaN();
  }

 private:
  double sum_ = 0, count_ = 0;
};

// `share` says how far `value` lies along the way from `before` to `after`.
double bend_at(double before, double value, double after, double share = 0.5) {
  const double noise_gain = std::sqrt(1 + share * share + (1 - share) * (1 - share));
  return std::abs(value - before - share * (after - before)) / noise_gain;
}

void add_distances_from_mean(const std::vector<double>& values, Mean& spread) {
  Mean level;
  for (const double value : values) level.add(value);
  for (const double value : values) spread.add(std::abs(value - level.get()));
}

double bend_along(const std::vector<double>& values, const Reading& reading) {
  Mean bend;
  for (const std::vector<Index>& rows : reading.lists) {
    const auto time = [&](Index k) {
      return reading.time.empty() ? static_cast<double>(k) : reading.time[rows[k]];
    };
    for (Index k = 0, middle = -1, before = -1; k < std::ssize(rows); ++k) {
      if (!std::isfinite(values[rows[k]])) continue;
      if (before >= 0) {
        const double span = time(k) - time(before);
        bend.add(bend_at(values[rows[before]], values[rows[middle]], values[rows[k]],
                         span == 0 ? 0.5 : (time(middle) - time(before)) / span));
      }
      before = middle, middle = k;
    }
  }
  return bend.get();
}

// Up to `most` positions below `count`, scattered so that they keep step with no period.
std::vector<Index> scattered(Index count, Index most) {
  std::vector<Index> positions = rows_between(0, std::clamp<Index>(count, 0, most));
  for (Index i = 0; i < most && count > most; ++i) {
    const double share = std::fmod(static_cast<double>(i) * std::numbers::phi, 1.0);
    positions[i] = static_cast<Index>(share * static_cast<double>(count));
  }
  return positions;
}

}  // namespace

Roughness sampled_roughness(Index lines, Index length,
                            const std::function<double(Index, Index)>& value) {
  constexpr Index most_lines = 16, most_places = 32;
  const std::vector<Index> places = scattered(length - 2, most_places);
  Mean bend, ratio;
  for (const Index line : scattered(lines, most_lines)) {
    Mean own_bend, spread;
    std::vector<double> values;
    for (const Index k : places) {
      const double before = value(line, k), middle = value(line, k + 1), after = value(line, k + 2);
      own_bend.add(bend_at(before, middle, after));
      values.insert(values.end(), {before, middle, after});
    }
    add_distances_from_mean(values, spread);
    bend.add(own_bend.get());
    ratio.add(own_bend.get() / spread.get());
  }
  // An exact ramp has no bend, and any spread will do to call it a signal.
  return {bend.get(), ratio.get() == 0 ? 1 : bend.get() / ratio.get()};
}

std::vector<Index> rows_between(Index first, Index last) {
  std::vector<Index> rows(last - first);
  std::iota(rows.begin(), rows.end(), first);
  return rows;
}

std::vector<double> at_rows(View<const double> values, const std::vector<Index>& rows) {
  std::vector<double> picked(rows.size());
  std::ranges::transform(rows, picked.begin(), [&](Index row) { return values[row]; });
  return picked;
}

Probes Probes::without(const std::vector<Index>& columns) const {
  Probes others;
  for (const auto& [column, values] : probes_) {
    if (std::ranges::count(columns, column) == 0) others.add(column, values);
  }
  return others;
}

Probes::Ratio Probes::compare(const Reading& one, const Reading& other) const {
  Ratio found;
  Mean logarithm;
  for (const Probe& probe : probes_) {
    // A bend of 0 shows a column that is computed from another, and says nothing of the layout.
    const double ratio = bend_along(probe.values, one) / bend_along(probe.values, other);
    if (!std::isnormal(ratio)) continue;
    logarithm.add(std::log(ratio));
    found = {std::min(found.least, ratio), std::exp(logarithm.get())};
  }
  return found;
}

bool Probes::is_signal(const RowLists& lists) const {
  return std::ranges::any_of(probes_, [&](const Probe& probe) {
    Mean spread;
    for (const auto& rows : lists) add_distances_from_mean(at_rows(probe.values, rows), spread);
    return Roughness{bend_along(probe.values, {lists}), spread.get()}.is_signal();
  });
}

bool Probes::jumps_between(const RowLists& lists) const {
  return std::ranges::any_of(probes_, [&](const Probe& probe) {
    Mean within, between;
    double last = std::numeric_limits<double>::quiet_NaN();
    for (const std::vector<Index>& rows : lists) {
      for (const Index row : rows) {
        (row == rows[0] ? between : within).add(std::abs(probe.values[row] - last));
        last = probe.values[row];
      }
    }
    return between.get() > 3 * within.get();
  });
}

}  // namespace batchprox::signals
