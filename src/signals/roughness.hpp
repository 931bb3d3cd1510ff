// The one test behind every choice of how data are laid out: are they signals when taken this way?
// It compares how far samples lie from the line through their neighbours, one way and another.
#pragma once

#include <functional>
#include <vector>

#include "batchprox/view.hpp"

namespace batchprox::signals {

struct Roughness {
  // The mean distance of a sample from the line through its neighbours, and from the mean of its
  // series. The first is scaled so that the two are equal for white noise. NaN with too few
  // samples.
  double bend, spread;

  [[nodiscard]] bool is_signal() const { return bend < 0.6 * spread; }
};

// Of an array's lines in one direction, judged from a sample of them. `value(line, k)` may be NaN.
// Each line counts alike in `is_signal`, whatever its size.
[[nodiscard]] Roughness sampled_roughness(Index lines, Index length,
                                          const std::function<double(Index, Index)>& value);

// Series of a table's rows, each in the order in which it would be smoothed.
using RowLists = std::vector<std::vector<Index>>;

// The rows from `first` up to `last`.
[[nodiscard]] std::vector<Index> rows_between(Index first, Index last);
// The values at these rows.
[[nodiscard]] std::vector<double> at_rows(View<const double> values,
                                          const std::vector<Index>& rows);

// One way to take a table's rows. With no `time`, they are evenly spaced.
struct Reading {
  const RowLists& lists;
  View<const double> time = {};
};

// A few of a table's measurements, on which the ways to take its rows are tried.
class Probes {
 public:
  void add(Index column, std::vector<double> values) {
    probes_.push_back({column, std::move(values)});
  }
  // The others, for a test in which these columns have another use.
  [[nodiscard]] Probes without(const std::vector<Index>& columns) const;

  // The bend under `one` over that under `other`: the least among the probes, and their geometric
  // mean. Both are 1 if no probe can tell.
  struct Ratio {
    double least = 1, mean = 1;
  };
  [[nodiscard]] Ratio compare(const Reading& one, const Reading& other) const;
  // Whether some probe is a signal along the lists.
  [[nodiscard]] bool is_signal(const RowLists& lists) const;
  // Whether some probe jumps from the end of each list to the start of the next.
  [[nodiscard]] bool jumps_between(const RowLists& lists) const;

 private:
  struct Probe {
    Index column;
    std::vector<double> values;
  };
  std::vector<Probe> probes_;
};

// A ratio of bends below these is no chance.
inline constexpr double smoother = 0.7, far_smoother = 0.5;

}  // namespace batchprox::signals
