// Denoising of a table, whether it came from a file or is a frame in Python: which of its columns
// and rows form signals, and the solve of those.
#pragma once

#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "io/tables/dates.hpp"
#include "io/tables/table.hpp"
#include "signals/review.hpp"
#include "signals/roughness.hpp"

namespace batchprox::signals {

// A table's cells. Rows and columns count from 0.
struct Sheet {
  // What messages call it.
  std::string source;
  std::vector<io::Column> columns;
  Index rows = 0;
  // Whether each "column" is a row of the source.
  bool transposed = false;
  // How many of the last columns are the levels of a frame's index.
  Index index_columns = 0;
  // Columns whose cells are dates already, as seconds.
  std::vector<Index> date_columns = {};
  // NaN for a missing cell, and +∞ for text.
  std::function<double(Index row, Index column)> value = {};
  std::function<std::string(Index row, Index column)> text = {};
  // As `line 12, column 3 ("y")`.
  std::function<std::string(Index row, Index column)> where = {};

  [[nodiscard]] std::vector<double> cells(Index column) const;
  // A column's name in quotes.
  [[nodiscard]] std::string name(Index column) const;
  [[nodiscard]] std::string names(const std::vector<Index>& chosen) const;
};

// The table must outlive it.
[[nodiscard]] Sheet sheet_of(const io::Table& table, std::string source, bool transposed);

// What the user said of the table. Each list holds columns, and what is left empty is found.
struct Request {
  std::vector<Index> signals = {};
  // One column, a date and a time of day, or the parts of a calendar from the coarsest down.
  std::vector<Index> time = {};
  std::vector<Index> group = {};
  // One for all signals, or one for each.
  std::vector<Index> sample_weights = {};
  bool finds_groups = true;
  // False takes the rows as evenly spaced and in order, whatever the axis says.
  bool uses_axis = true;
  bool each = false;
  bool lambda_given = false, weights_given = false;
  std::string time_unit = {};
  std::optional<io::DateOrder> date_order = {};
};

// What the samples are taken along.
struct Axis {
  // Empty if the table has no axis.
  std::vector<Index> columns = {};
  std::vector<double> values = {};
  // For dates, the seconds that `values` count in.
  std::optional<double> unit_seconds = {};
};

// Rows that form one set of signals, in the order of their samples.
struct RowGroup {
  // Empty for a table that is one group.
  std::string name;
  std::vector<Index> rows;
};

// The range of an angle that wraps, such as 0 to 360.
struct Circle {
  double low, period;
};

struct Selection {
  std::vector<Index> signals;
  // For each signal: its circle, if it is smoothed as an angle.
  std::vector<std::optional<Circle>> circles;
  Axis axis;
  // Whether the spacing of the axis is used, or the samples are taken as even.
  bool timed = false;
  // Rows in no group stay as they are.
  std::vector<RowGroup> groups;
  // The columns that tell the groups apart, if any do.
  std::vector<Index> group_columns;
  // From the columns of weights, one after another.
  std::vector<double> sample_weights;
  bool each = false;

  [[nodiscard]] Index problems() const {
    return std::ssize(groups) * (each ? std::ssize(signals) : 1);
  }
  [[nodiscard]] Index signals_per_problem() const { return each ? 1 : std::ssize(signals); }
};

// Refuses a table that has nothing to smooth, and a request that does not fit it.
[[nodiscard]] Selection select_signals(const Sheet& sheet, const Request& request,
                                       const Smoothing& smoothing, Remarks& remarks);

// The signals count through the groups. Both arguments must outlive the result.
[[nodiscard]] Naming name_by_column(const Sheet& sheet, const Selection& selection);

// Denoises `whole.values`: the selected columns, one after another, which `whole.shape` calls one
// problem. `whole.start` and `whole.chosen_weights` are laid out in the same way, and
// `whole.sample_weights` as one column or all. λ, ω and the noise repeat along the problems or the
// signals of the groups, as far as needed. Groups of one length and one time share a call of the
// solver.
[[nodiscard]] Reports denoise_sheet(const Backend& backend, const Smoothing& smoothing,
                                    const Selection& selection, const SignalBatch<double>& whole,
                                    bool float32, const Progress& progress);

}  // namespace batchprox::signals
