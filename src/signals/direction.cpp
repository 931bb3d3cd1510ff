#include "signals/direction.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "core/check.hpp"
#include "io/tables/cells.hpp"
#include "signals/time_axis.hpp"

namespace batchprox::signals {
namespace {

using detail::message;
using detail::refuse;

// Fewer values than this can pass for a signal, or for an axis, by chance.
constexpr Index least_length = 8;

bool is_much_smoother(const Roughness& one, const Roughness& other) {
  return 3 * one.bend < other.bend;
}

// Whether the columns are labelled by numbers that move one way, as wavelengths or years are.
// Numbers that count from 0 or 1 are just names.
bool has_axis_across(const Sheet& sheet, const std::vector<Index>& columns) {
  std::vector<double> labels, last_row;
  for (const Index c : columns) {
    const std::string& name = sheet.columns[c].name;
    const auto number = io::parse_number(name, name.find(',') == std::string::npos ? '.' : ',');
    if (number || !sheet.columns[c].named) labels.push_back(number.value_or(sheet.value(0, c)));
    last_row.push_back(sheet.value(sheet.rows - 1, c));
  }
  const Index count = std::ssize(labels);
  if (count < least_length || 2 * count < std::ssize(columns) || !is_ordered(labels)) return false;
  // With no header, the first row is the axis if it moves as the others do not.
  if (!sheet.columns[columns.back()].named) {
    return Moves(labels).ties == 0 && Moves(last_row).back() > count / 16;
  }
  return labels[0] > 1 || labels.back() - labels[0] != static_cast<double>(count - 1);
}

// Whether dates, or a first column of numbers that moves one way, label the rows.
bool has_axis_down(const Sheet& sheet, Index first_numbers) {
  for (Index c = 0; c < std::ssize(sheet.columns); ++c) {
    const io::ColumnKind kind = sheet.columns[c].kind;
    if (kind == io::ColumnKind::axis ||
        (kind == io::ColumnKind::text &&
         io::parse_moment(sheet.text(0, c), io::DateOrder::day_first))) {
      return true;
    }
  }
  return sheet.rows >= least_length && is_ordered(sheet.cells(first_numbers));
}

}  // namespace

void check_last_axis(const std::vector<Index>& extents, const std::function<double(Index)>& value,
                     const Remarks& remarks) {
  const Index size = std::reduce(extents.begin(), extents.end(), Index{1}, std::multiplies<>());
  const Index rank = std::ssize(extents), samples = extents.back();
  if (size == 0) return;
  const auto roughness_along = [&](Index length, Index stride) {
    return sampled_roughness(size / length, length, [&](Index line, Index k) {
      return value((line / stride * length + k) * stride + line % stride);
    });
  };
  for (Index axis = rank - 2, stride = samples; axis >= 0; stride *= extents[axis--]) {
    const Index length = extents[axis];
    if (length < 2 * least_length) continue;
    const Roughness last = roughness_along(samples, 1), other = roughness_along(length, stride);
    const bool plausible = samples >= least_length && last.is_signal();
    // A tall array is samples × channels more often than it is many short signals.
    const bool tall = axis == rank - 2 && length >= 8 * samples && !plausible;
    if (is_much_smoother(other, last)
            ? other.is_signal() || tall
            : (tall && samples < 2 * least_length) ||
                  (!plausible && other.is_signal() && other.bend < smoother * last.bend)) {
      const auto axis_is = [&](Index k) { return message(remarks.spelled("--axis ", "axis="), k); };
      refuse("the samples seem to run along the axis of ", length, " values, and not along the ",
             "last, of ", samples, "; pass ", axis_is(axis), " if they do, and else ", axis_is(-1));
    }
  }
}

bool signals_are_rows(const Sheet& sheet, const Remarks& remarks) {
  std::vector<Index> columns;
  for (Index c = 0; c < std::ssize(sheet.columns); ++c) {
    if (sheet.columns[c].kind == io::ColumnKind::signal) columns.push_back(c);
  }
  if (std::ssize(columns) < least_length || sheet.rows == 0) return false;
  const bool axis_down = has_axis_down(sheet, columns[0]);
  const bool axis_across = has_axis_across(sheet, columns);
  if (axis_down && !axis_across) return false;

  // The first row and the first column may be labels.
  const Index top = sheet.rows > 1, rows = sheet.rows - top, width = std::ssize(columns) - 1;
  const auto value = [&](Index row, Index i) { return sheet.value(top + row, columns[i + 1]); };
  const Roughness across = sampled_roughness(rows, width, value);
  const Roughness down =
      sampled_roughness(width, rows, [&](Index i, Index row) { return value(row, i); });
  const bool runs_down = rows >= least_length && down.is_signal();
  if (axis_across && !axis_down && (!runs_down || (across.is_signal() && width > rows)))
    return true;
  if (!across.is_signal()) return false;
  if (axis_across ? axis_down && runs_down && !is_much_smoother(across, down)
                  : runs_down || across.bend > far_smoother * down.bend) {
    return false;
  }
  refuse(sheet.source, " seems to hold a signal in each row; pass ", remarks.switch_on("rows"),
         " if it does, and else name its signals with ", remarks.option("columns"));
}

}  // namespace batchprox::signals
