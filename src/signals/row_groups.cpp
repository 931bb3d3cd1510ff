#include "signals/row_groups.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>
#include <map>
#include <numeric>
#include <utility>

#include "core/check.hpp"
#include "signals/sentinels.hpp"
#include "signals/time_axis.hpp"

namespace batchprox::signals {
namespace {

using detail::message;

// A series that is found, and not asked for, has at least this many rows on average.
constexpr Index least_rows = 4;

// A number for each row, from 0 in the order of first appearance, that equal rows share.
struct Labels {
  std::vector<Index> of_row;
  Index count = 0;

  template <class Key>
  static Labels by(Index rows, const Key& key) {
    std::map<decltype(key(0)), Index> seen;
    Labels labels{std::vector<Index>(rows)};
    for (Index row = 0; row < rows; ++row) {
      labels.of_row[row] = seen.try_emplace(key(row), std::ssize(seen)).first->second;
    }
    labels.count = std::ssize(seen);
    return labels;
  }

  static Labels of_numbers(const std::vector<double>& values) {
    return by(std::ssize(values), [&](Index row) {
      return std::isnan(values[row]) ? std::numeric_limits<double>::infinity() : values[row];
    });
  }

  // Long identifiers lose digits as numbers, so cells are compared as text.
  static Labels of_column(const Sheet& sheet, Index column) {
    return by(sheet.rows, [&](Index row) { return sheet.text(row, column); });
  }

  [[nodiscard]] Labels with(const Labels& other) const {
    if (of_row.empty()) return other;
    return by(std::ssize(of_row),
              [&](Index row) { return of_row[row] * other.count + other.of_row[row]; });
  }

  [[nodiscard]] std::vector<std::vector<Index>> rows_of_each() const {
    std::vector<std::vector<Index>> rows(count);
    for (Index row = 0; row < std::ssize(of_row); ++row) rows[of_row[row]].push_back(row);
    return rows;
  }

  [[nodiscard]] Index changes() const {
    Index found = 0;
    for (std::size_t row = 1; row < of_row.size(); ++row) found += of_row[row] != of_row[row - 1];
    return found;
  }
};

// Looks for the columns that tell several series apart.
class IdentifierSearch {
 public:
  IdentifierSearch(const Sheet& sheet, const Request& request, const std::vector<ColumnRole>& roles,
                   const Axis& axis, Remarks& remarks)
      : sheet_(sheet), roles_(roles), axis_(axis), remarks_(remarks) {
    advances_ = !axis.values.empty() && is_ordered(axis.values) &&
                std::ranges::adjacent_find(axis.values) == axis.values.end();
    if (!axis.values.empty() && !advances_) moments_ = Labels::of_numbers(axis.values);
    for (Index c = 0; c < std::ssize(roles); ++c) {
      const auto among = [&](const auto& list) { return std::ranges::count(list, c) > 0; };
      if (among(axis.columns) || among(request.signals) || among(request.sample_weights)) continue;
      if (roles[c].role == Role::calendar && !advances_) {
        moments_ = moments_.with(Labels::of_numbers(sheet.cells(c)));
      } else if (may_identify(c)) {
        add_candidate(c);
      }
    }
    std::stable_partition(candidates_.begin(), candidates_.end(), [&](const Candidate& candidate) {
      return roles[candidate.column].role == Role::identifier;
    });
  }

  std::vector<Index> find() {
    for (const auto& [column, labels] : candidates_) {
      if (separates(labels, column) && !is_in_doubt(column)) return {column};
      // Where the axis moves on in every row, the labels may be the phases of a cycle.
      if (!advances_ && (moments_.of_row.empty() || repeats_in(labels)) && untangles(labels)) {
        return {column};
      }
    }
    for (auto one = candidates_.begin(); one != candidates_.end(); ++one) {
      for (auto other = one + 1; other != candidates_.end(); ++other) {
        if (is_in_doubt(one->column) || is_in_doubt(other->column)) continue;
        if (repeats_in(one->labels.with(other->labels))) return {one->column, other->column};
      }
    }
    warn_of_doubt();
    return {};
  }

 private:
  struct Candidate {
    Index column;
    Labels labels;
  };

  [[nodiscard]] bool may_identify(Index column) const {
    constexpr Index most_candidates = 6, leading_columns = 4;
    const auto [role, doubtful] = roles_[column];
    if (std::ssize(candidates_) == most_candidates) return false;
    if (role == Role::identifier) return true;
    if (advances_ || moments_.of_row.empty()) {
      return (role == Role::text || doubtful) && takes_turns_at_top(column);
    }
    return role == Role::text || role == Role::code || role == Role::counter ||
           (role == Role::measurement && column < leading_columns);
  }

  // A quick look for a few labels that alternate, which spares reading all of a long column.
  [[nodiscard]] bool takes_turns_at_top(Index column) const {
    const Index rows = std::min<Index>(sheet_.rows, 256);
    const Labels top = Labels::by(rows, [&](Index row) { return sheet_.text(row, column); });
    return top.count * least_rows <= rows && 4 * top.changes() > rows;
  }

  // Whether a measurement moves far less within the groups than from one row to the next.
  [[nodiscard]] bool untangles(const Labels& labels) const {
    constexpr Index most_tried = 4;
    for (Index c = 0, tried = 0; c < std::ssize(roles_) && tried < most_tried; ++c) {
      if (roles_[c].role != Role::measurement) continue;
      ++tried;
      const std::vector<double> cells = without_sentinels(sheet_.cells(c));
      std::vector<double> last(labels.count, std::numeric_limits<double>::quiet_NaN());
      double across = 0, within = 0;
      for (Index row = 0; row < sheet_.rows; ++row) {
        const double step = cells[row] - std::exchange(last[labels.of_row[row]], cells[row]);
        if (row == 0 || !std::isfinite(step + cells[row - 1])) continue;
        within += std::abs(step);
        across += std::abs(cells[row] - cells[row - 1]);
      }
      if (within > 0 && across > 5 * within) return true;
    }
    return false;
  }

  void add_candidate(Index column) {
    Labels labels = Labels::of_column(sheet_, column);
    if (labels.count < 2 || labels.count * least_rows > sheet_.rows) return;
    candidates_.push_back({column, std::move(labels)});
  }

  // Numbers that run 1, 2, 3, 1, 2, 3 under one date may be sites, or the hours of that day.
  [[nodiscard]] bool is_in_doubt(Index column) const {
    if (roles_[column].role == Role::identifier) return false;
    const std::vector<double> cells = sheet_.cells(column);
    Index counts_on = 0;
    for (Index row = 1; row < sheet_.rows; ++row) counts_on += cells[row] - cells[row - 1] == 1;
    return 3 * counts_on > sheet_.rows;
  }

  // Whether the groups share their moments, and each has a moment only once.
  [[nodiscard]] bool repeats_in(const Labels& labels) const {
    if (moments_.of_row.empty() || 4 * moments_.count > 3 * sheet_.rows) return false;
    std::size_t longest = 0;
    for (const auto& rows : labels.rows_of_each()) longest = std::max(longest, rows.size());
    return labels.count * least_rows <= sheet_.rows &&
           3 * static_cast<Index>(longest) >= moments_.count &&
           50 * labels.with(moments_).count >= 49 * sheet_.rows;
  }

  [[nodiscard]] bool separates(const Labels& labels, Index column) const {
    if (repeats_in(labels)) return true;
    const Role role = roles_[column].role;
    if (axis_.values.empty()) {
      return role == Role::identifier && moments_.of_row.empty() &&
             labels.changes() + 1 == labels.count;
    }
    // Series with times of their own: the axis turns back in the table, but in no group.
    if ((role != Role::identifier && role != Role::text) || is_ordered(axis_.values)) return false;
    return std::ranges::all_of(labels.rows_of_each(), [&](const std::vector<Index>& rows) {
      return is_ordered(at_rows(axis_.values, rows));
    });
  }

  void warn_of_doubt() {
    for (const auto& [column, labels] : candidates_) {
      const bool alternates =
          roles_[column].role == Role::identifier && 4 * labels.changes() > sheet_.rows;
      if (!alternates && !repeats_in(labels) && !untangles(labels)) continue;
      const std::string name = sheet_.name(column);
      return remarks_.warn(
          message("the rows were smoothed as one series, but ", name, " may tell ", labels.count,
                  " series apart; if it does, pass ",
                  remarks_.spelled(message("--group ", column + 1), "group=" + name),
                  ", and if not, ", remarks_.spelled("--group none", "group=False")));
    }
  }

  const Sheet& sheet_;
  const std::vector<ColumnRole>& roles_;
  const Axis& axis_;
  Remarks& remarks_;
  // Whether the axis moves on in every row, so that nothing repeats it.
  bool advances_ = false;
  // Rows with the same axis and calendar cells share a label.
  Labels moments_;
  std::vector<Candidate> candidates_;
};

std::vector<RowGroup> groups_by(const Sheet& sheet, const std::vector<Index>& columns) {
  Labels labels;
  for (const Index column : columns) labels = labels.with(Labels::of_column(sheet, column));
  std::vector<RowGroup> groups;
  for (std::vector<Index>& rows : labels.rows_of_each()) {
    std::string name;
    for (const Index column : columns) {
      name += message(name.empty() ? "" : " ", sheet.columns[column].name, '=',
                      sheet.text(rows[0], column));
    }
    groups.push_back({std::move(name), std::move(rows)});
  }
  return groups;
}

// Some instruments open and close their data with a row whose axis is out of line. Returns the
// range of the other rows.
std::pair<Index, Index> without_marker_rows(const std::vector<double>& axis) {
  const Index rows = std::ssize(axis);
  if (rows < 16) return {0, rows};
  const View<const double> inner(&axis[1], rows - 2);
  if (!is_ordered(inner)) return {0, rows};
  const double usual = (axis[rows - 2] - axis[1]) / static_cast<double>(rows - 3);
  const double first = (axis[1] - axis[0]) / usual,
               last = (axis[rows - 1] - axis[rows - 2]) / usual;
  const bool closed = last < -1;
  return {first < -1 || (closed && first > 10) ? 1 : 0, closed ? rows - 1 : rows};
}

// The rows at which the axis jumps back to start again; none if it also turns in other ways.
std::vector<Index> find_restarts(const std::vector<double>& axis) {
  const Index rows = std::ssize(axis);
  Index lead = 0;
  for (Index k = 1; k < rows; ++k) lead += (axis[k] > axis[k - 1]) - (axis[k] < axis[k - 1]);
  const double sign = lead < 0 ? -1 : 1;
  std::vector<Index> restarts;
  for (Index k = 1, start = 0; k < rows; ++k) {
    const double back = sign * (axis[k - 1] - axis[k]);
    if (!(back > 0)) continue;
    // After a single mistyped value, the axis jumps forward again.
    const bool goes_on = k + 1 < rows && sign * (axis[k + 1] - axis[k]) < back / 2;
    const bool overshot = k > 1 && sign * (axis[k] - axis[k - 2]) > 0;
    if (!goes_on || overshot || 2 * back < sign * (axis[k - 1] - axis[start])) return {};
    restarts.push_back(start = k);
  }
  if ((std::ssize(restarts) + 1) * least_rows > rows) restarts.clear();
  return restarts;
}

std::vector<Index> rows_between(Index first, Index last) {
  std::vector<Index> rows(last - first);
  std::iota(rows.begin(), rows.end(), first);
  return rows;
}

// An hour, a month or a packet number starts again while the signal goes on.
bool wraps_by_nature(const ColumnRole& column, const Sheet& sheet, Index position) {
  if (column.role == Role::counter) return !column.doubtful;
  if (column.role != Role::calendar) return false;
  const std::vector<double> cells = sheet.cells(position);
  const auto [low, high] = std::ranges::minmax(cells);
  return low <= 1 &&
         std::ranges::count(std::array{6.0, 7.0, 12.0, 23.0, 24.0, 52.0, 53.0, 59.0, 365.0, 366.0},
                            high) > 0;
}

std::vector<RowGroup> stacked_blocks(const Sheet& sheet, const std::vector<ColumnRole>& roles,
                                     const Axis& axis, Remarks& remarks) {
  if (axis.columns.empty() || wraps_by_nature(roles[axis.columns[0]], sheet, axis.columns[0])) {
    return {{"", rows_between(0, sheet.rows)}};
  }
  const Index column = axis.columns[0];
  std::vector<Index> ends = find_restarts(axis.values);
  if (ends.empty()) {
    const auto [first, last] = without_marker_rows(axis.values);
    if (first > 0 || last < sheet.rows) {
      remarks.guess(message("the axis is out of line at ", first > 0 ? sheet.where(0, column) : "",
                            first > 0 && last < sheet.rows ? " and " : "",
                            last < sheet.rows ? sheet.where(last, column) : "",
                            ", so such a row was taken for a marker, and left unchanged"));
    }
    return {{"", rows_between(first, last)}};
  }
  remarks.guess(message("the axis starts again at ", sheet.where(ends[0], column), ", so ",
                        count_of(std::ssize(ends) + 1, "block"), " were each smoothed alone; ",
                        remarks.spelled("--group none", "group=False"), " joins them"));
  ends.push_back(sheet.rows);
  std::vector<RowGroup> groups;
  groups.reserve(ends.size());
  for (std::size_t i = 0; i < ends.size(); ++i) {
    groups.push_back({message("block ", i + 1), rows_between(i == 0 ? 0 : ends[i - 1], ends[i])});
  }
  return groups;
}

}  // namespace

Grouping group_rows(const Sheet& sheet, const Request& request,
                    const std::vector<ColumnRole>& roles, const Axis& axis, Remarks& remarks) {
  if (!request.group.empty()) return {request.group, groups_by(sheet, request.group)};
  if (!request.finds_groups || sheet.transposed) return {{}, {{"", rows_between(0, sheet.rows)}}};
  const std::vector<Index> columns = IdentifierSearch(sheet, request, roles, axis, remarks).find();
  if (columns.empty()) return {{}, stacked_blocks(sheet, roles, axis, remarks)};
  Grouping grouping{columns, groups_by(sheet, columns)};
  remarks.guess(message("the rows hold ", grouping.groups.size(), " series, told apart by ",
                        sheet.names(columns), ", and each was smoothed alone; ",
                        remarks.spelled("--group none", "group=False"), " joins them"));
  return grouping;
}

}  // namespace batchprox::signals
