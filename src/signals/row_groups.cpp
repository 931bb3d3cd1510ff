#include "signals/row_groups.hpp"

#include <algorithm>
#include <cmath>
#include <limits>
#include <unordered_map>

#include "core/check.hpp"
#include "io/text_file.hpp"
#include "signals/axis_columns.hpp"
#include "signals/time_axis.hpp"

namespace batchprox::signals {
namespace {

using detail::message;

// A series that is found, and not asked for, has at least this many rows on average.
constexpr Index least_rows = 4;

// A number for each row, from 0 in the order of first appearance, that equal rows share.
struct Labels {
  std::vector<Index> of_row;
  Index count = 1;

  template <class Key>
  static Labels by(Index rows, const Key& key) {
    std::unordered_map<decltype(key(0)), Index> seen;
    Labels labels{std::vector<Index>(rows)};
    for (Index row = 0; row < rows; ++row) {
      labels.of_row[row] = seen.try_emplace(key(row), std::ssize(seen)).first->second;
    }
    labels.count = std::ssize(seen);
    return labels;
  }

  static Labels of_numbers(const std::vector<double>& values) {
    return by(std::ssize(values), [&](Index row) {
      return std::isnan(values[row]) ? -std::numeric_limits<double>::infinity() : values[row];
    });
  }

  // Of the first rows. Long identifiers lose digits as numbers, so they are compared as text.
  static Labels of_column(const Sheet& sheet, Index column, Index rows) {
    std::vector<double> cells(rows);
    for (Index row = 0; row < rows; ++row) cells[row] = sheet.value(row, column);
    if (std::ranges::none_of(cells, [](double cell) { return std::abs(cell) > 0x1p52; })) {
      return of_numbers(cells);
    }
    return by(rows, [&](Index row) { return std::string(io::trimmed(sheet.text(row, column))); });
  }

  [[nodiscard]] Labels with(const Labels& other) const {
    if (count == 1) return other;
    return by(std::ssize(of_row),
              [&](Index row) { return of_row[row] * other.count + other.of_row[row]; });
  }

  [[nodiscard]] RowLists lists() const {
    RowLists rows(count);
    for (Index row = 0; row < std::ssize(of_row); ++row) rows[of_row[row]].push_back(row);
    return rows;
  }

  [[nodiscard]] bool are_few() const { return count * least_rows <= std::ssize(of_row); }

  [[nodiscard]] bool take_turns() const {
    Index changes = 0;
    for (std::size_t row = 1; row < of_row.size(); ++row) changes += of_row[row] != of_row[row - 1];
    return are_few() && 4 * changes > std::ssize(of_row);
  }
};

// Looks for the columns that tell several series apart.
class KeySearch {
 public:
  KeySearch(const Sheet& sheet, const std::vector<Role>& roles, const std::vector<bool>& taken,
            const Axis& axis, const Probes& probes)
      : sheet_(sheet), roles_(roles), axis_(axis), probes_(probes) {
    constexpr Index most_keys = 8, leading_columns = 5, peek = 256;
    const Moves moves(axis.values);
    advances_ = !axis.values.empty() && moves.back() == 0 && 4 * moves.ties < sheet.rows;
    for (Index c = 0; c < std::ssize(roles) && std::ssize(keys_) < most_keys; ++c) {
      const Role role = roles[c];
      if (taken[c] || role == Role::constant || role == Role::empty || role == Role::setting ||
          (role == Role::measurement && c >= leading_columns)) {
        continue;
      }
      // A look at the top spares reading all of a long column that can be no key.
      const bool must_alternate = advances_ || (axis.values.empty() && !is_label(c));
      if (must_alternate && !Labels::of_column(sheet, c, std::min(sheet.rows, peek)).take_turns()) {
        continue;
      }
      Labels labels = Labels::of_column(sheet, c, sheet.rows);
      if (labels.count > 1 && labels.are_few()) keys_.push_back({c, std::move(labels)});
    }
    std::stable_partition(keys_.begin(), keys_.end(),
                          [&](const Key& key) { return is_label(key.column); });
  }

  std::vector<Index> find() {
    if (keys_.empty()) return {};
    if (!axis_.values.empty() && !advances_) {
      if (auto found = part_repeated_times(); !found.empty()) return found;
      if (auto found = part_own_times(); !found.empty()) return found;
    }
    return part_by_roughness();
  }

 private:
  struct Key {
    Index column;
    Labels labels;
  };
  using Keys = std::vector<const Key*>;

  [[nodiscard]] bool is_label(Index column) const {
    return roles_[column] == Role::text || roles_[column] == Role::index;
  }

  [[nodiscard]] Labels labels_of(const Keys& keys) const {
    Labels labels{std::vector<Index>(sheet_.rows)};
    for (const Key* key : keys) labels = labels.with(key->labels);
    return labels;
  }

  static std::vector<Index> columns_of(const Keys& keys) {
    std::vector<Index> columns;
    for (const Key* key : keys) columns.push_back(key->column);
    std::ranges::sort(columns);
    return columns;
  }

  // The fewest keys that remove nearly all of the faults that `count` finds under some labels.
  template <class Count>
  [[nodiscard]] Keys resolve(const Count& count, Index tolerated, bool labels_only) const {
    Keys chosen;
    Index faults = count(labels_of({}));
    for (const Key& key : keys_) {
      if (faults <= tolerated || (labels_only && !is_label(key.column))) break;
      chosen.push_back(&key);
      const Index left = count(labels_of(chosen));
      10 * left <= 9 * faults ? void(faults = left) : chosen.pop_back();
    }
    if (faults > tolerated) return {};
    for (Index i = std::ssize(chosen) - 2; i >= 0; --i) {
      Keys fewer = chosen;
      fewer.erase(fewer.begin() + i);
      if (count(labels_of(fewer)) <= tolerated) chosen = fewer;
    }
    return labels_of(chosen).are_few() ? chosen : Keys();
  }

  // Series that share their times: a time repeats in the table, but in no group.
  [[nodiscard]] std::vector<Index> part_repeated_times() const {
    const Labels moments = Labels::of_numbers(axis_.values);
    if (4 * moments.count > 3 * sheet_.rows) return {};
    const auto repeats = [&](const Labels& by) { return sheet_.rows - by.with(moments).count; };
    const Keys keys = resolve(repeats, sheet_.rows / 50, /*labels_only=*/false);
    // A counter that goes round, or a measurement, also parts the rows of one time, but into
    // scraps.
    const RowLists lists = labels_of(keys).lists();
    const Index longest = std::ssize(std::ranges::max(lists, {}, std::ranges::size));
    const auto is_text = [&](const Key* key) { return roles_[key->column] == Role::text; };
    const bool scraps = 3 * longest < moments.count && !std::ranges::all_of(keys, is_text);
    if (scraps) return {};
    // The names of the months also part the rows of each year, but the signal runs through them.
    const RowLists given{rows_between(0, sheet_.rows)};
    if (is_cycle(labels_of(keys)) && probes_.compare({given}, {lists}).mean < smoother) return {};
    return columns_of(keys);
  }

  // Series with times of their own: the axis turns back in the table, but in no group.
  [[nodiscard]] std::vector<Index> part_own_times() const {
    const auto turns = [&](const Labels& by) {
      Index count = 0;
      for (const auto& rows : by.lists()) count += Moves(at_rows(axis_.values, rows)).back();
      return count;
    };
    // Labels of stretches that were stored in the wrong order tell no series apart.
    const Keys keys = resolve(turns, 0, /*labels_only=*/true);
    const std::vector<Index> sorted = sorted_by(axis_.values, rows_between(0, sheet_.rows));
    const Labels labels = labels_of(keys);
    const auto in_time = [&](Index k) { return labels.of_row[sorted[k]]; };
    const bool parted = Labels::by(std::ssize(sorted), in_time).take_turns() ||
                        probes_.jumps_between(labels.lists());
    return parted ? columns_of(keys) : std::vector<Index>();
  }

  // Series that nothing but their values gives away: they take turns, or follow each other.
  [[nodiscard]] std::vector<Index> part_by_roughness() const {
    const auto in_order = [&](RowLists lists) {
      for (auto& rows : lists) {
        if (!axis_.values.empty()) rows = sorted_by(axis_.values, rows);
      }
      return lists;
    };
    const RowLists together = in_order({rows_between(0, sheet_.rows)});
    Keys chosen;
    double best = 1;
    bool doubtful = false;
    for (const Key& key : keys_) {
      if (axis_.values.empty() && !key.labels.take_turns()) {
        if (chosen.empty() && probes_.jumps_between(key.labels.lists())) return {key.column};
        continue;
      }
      chosen.push_back(&key);
      const Labels labels = labels_of(chosen);
      const RowLists apart = in_order(labels.lists());
      const double ratio = probes_.without(columns_of(chosen)).compare({apart}, {together}).least;
      if (!labels.are_few() || ratio > 0.8 * best) {
        chosen.pop_back();
        continue;
      }
      best = ratio;
      // The days of a week explain much of a signal too, and so may another measurement.
      doubtful = doubtful || roles_[key.column] == Role::measurement || is_cycle(key.labels);
    }
    return best < (doubtful ? far_smoother / 4 : far_smoother) ? columns_of(chosen)
                                                               : std::vector<Index>();
  }

  [[nodiscard]] static bool is_cycle(const Labels& labels) {
    return labels.count >= 7 && std::equal(labels.of_row.begin() + labels.count,
                                           labels.of_row.end(), labels.of_row.begin());
  }

  const Sheet& sheet_;
  const std::vector<Role>& roles_;
  const Axis& axis_;
  const Probes& probes_;
  // Whether the axis moves on in nearly every row, so that it shows no series.
  bool advances_ = false;
  std::vector<Key> keys_;
};

std::vector<RowGroup> groups_by(const Sheet& sheet, const std::vector<Index>& columns) {
  Labels labels{std::vector<Index>(sheet.rows)};
  for (const Index c : columns) labels = labels.with(Labels::of_column(sheet, c, sheet.rows));
  std::vector<RowGroup> groups;
  for (std::vector<Index>& rows : labels.lists()) {
    std::string name;
    for (const Index column : columns) {
      name += message(name.empty() ? "" : " ", sheet.columns[column].name, '=',
                      sheet.text(rows[0], column));
    }
    groups.push_back({std::move(name), std::move(rows)});
  }
  return groups;
}

// Takes out the rows that have no place on the axis: those without a value, and the markers with
// which some instruments open and close their data.
void drop_stray_rows(const Sheet& sheet, const Axis& axis, std::vector<RowGroup>& groups,
                     Remarks& remarks) {
  const std::vector<double>& time = axis.values;
  const Index last = sheet.rows - 1;
  bool opened = false, closed = false;
  if (last >= 16 && !axis.unit_seconds && is_ordered({&time[1], last - 1})) {
    const double usual = (time[last - 1] - time[1]) / static_cast<double>(last - 2);
    closed = (time[last] - time[1]) / usual < 0;
    opened = closed && std::abs((time[1] - time[0]) / usual) > 10;
  }
  ShortList stray;
  for (RowGroup& group : groups) {
    std::erase_if(group.rows, [&](Index row) {
      const bool out = std::isnan(time[row]) || (opened && row == 0) || (closed && row == last);
      if (out) stray.add([&] { return sheet.where(row, axis.columns[0]); });
      return out;
    });
  }
  if (stray.empty()) return;
  remarks.note("rows with no place on the axis were left as they are: " + stray.text());
}

// Where the axis turns back within a group, the rows are out of order, or the axis starts again.
class Turns {
 public:
  Turns(const Axis& axis, const std::vector<RowGroup>& groups) {
    std::vector<Index> run_of_row(axis.values.size());
    for (const RowGroup& group : groups) {
      const std::vector<double> time = at_rows(axis.values, group.rows);
      const Moves moves(time);
      for (std::size_t k = 0; k < time.size(); ++k) {
        if (k == 0 || moves.sign() * (time[k] - time[k - 1]) < 0) {
          runs.emplace_back();
          owners.push_back(&group);
        }
        runs.back().push_back(group.rows[k]);
        run_of_row[group.rows[k]] = std::ssize(runs);
      }
      given.push_back(group.rows);
      const auto& rows =
          sorted.emplace_back(moves.back() == 0 ? group.rows : sorted_by(axis.values, group.rows));
      for (std::size_t k = 1; k < rows.size(); ++k) {
        crossings += run_of_row[rows[k]] != run_of_row[rows[k - 1]];
      }
    }
  }

  // The stretches in which the axis moves one way, and the group of each.
  RowLists runs;
  std::vector<const RowGroup*> owners;
  RowLists given, sorted;
  // How often the sorted rows pass from one run to another.
  Index crossings = 0;
};

// Returns whether the groups then follow the axis.
bool put_in_order(const Sheet& sheet, const Request& request, const Axis& axis,
                  const Probes& probes, std::vector<RowGroup>& groups, Remarks& remarks) {
  const auto ordered = [&](const RowGroup& group) {
    return is_ordered(at_rows(axis.values, group.rows));
  };
  if (std::ranges::all_of(groups, ordered)) return true;
  Turns turns(axis, groups);
  const double unsorted = probes.compare({turns.runs}, {turns.sorted}).mean;
  const bool restarts =
      std::ssize(turns.runs) * least_rows <= sheet.rows &&
      (4 * turns.crossings > sheet.rows ? unsorted < 1 / smoother : unsorted < smoother);
  const bool asked = !request.time.empty();
  // An hour or a packet's number starts again while the signal goes on.
  if (restarts && !asked && goes_round(axis.values) && !probes.jumps_between(turns.runs)) {
    return false;
  }
  if (restarts && request.finds_groups) {
    std::vector<RowGroup> blocks;
    for (Index i = 0; i < std::ssize(turns.runs); ++i) {
      const std::string& name = turns.owners[i]->name;
      blocks.push_back({message(name, name.empty() ? "" : " ", "block ", i + 1), turns.runs[i]});
    }
    groups = std::move(blocks);
    remarks.note(message(sheet.names(axis.columns), " starts again, so ", groups.size(),
                         " blocks were each smoothed alone; ",
                         remarks.spelled("--group none", "group=False"), " joins them"));
    return true;
  }
  // Numbers that nearly always rise may be a measurement, whose order is not that of the rows.
  const double least = axis.unit_seconds ? far_smoother : 1;
  if (!asked && (restarts || !request.uses_axis ||
                 probes.compare({turns.given}, {turns.sorted}).mean < least)) {
    return false;
  }
  for (std::size_t i = 0; i < groups.size(); ++i) groups[i].rows = std::move(turns.sorted[i]);
  remarks.note(message("the rows were smoothed in the order of ", sheet.names(axis.columns),
                       ", and put back in their own"));
  return true;
}

}  // namespace

Grouping group_rows(const Sheet& sheet, const Request& request, const std::vector<Role>& roles,
                    const std::vector<bool>& taken, const Axis& axis, const Probes& probes,
                    Remarks& remarks) {
  Grouping grouping{request.group, {}};
  if (request.group.empty() && request.finds_groups && !sheet.transposed) {
    grouping.columns = KeySearch(sheet, roles, taken, axis, probes).find();
  }
  grouping.groups = groups_by(sheet, grouping.columns);
  if (request.group.empty() && !grouping.columns.empty()) {
    remarks.note(message("the rows hold ", grouping.groups.size(), " series, told apart by ",
                         sheet.names(grouping.columns), ", and each was smoothed alone; ",
                         remarks.spelled("--group none", "group=False"), " joins them"));
  }
  if (axis.columns.empty()) return grouping;
  if (request.uses_axis) drop_stray_rows(sheet, axis, grouping.groups, remarks);
  grouping.follows_axis = put_in_order(sheet, request, axis, probes.without(grouping.columns),
                                       grouping.groups, remarks);
  return grouping;
}

RowLists rows_by_value(const std::vector<double>& values) {
  return Labels::of_numbers(values).lists();
}

std::vector<Index> sorted_by(View<const double> values, std::vector<Index> rows) {
  std::erase_if(rows, [&](Index row) { return std::isnan(values[row]); });
  std::ranges::stable_sort(rows, {}, [&](Index row) { return values[row]; });
  return rows;
}

}  // namespace batchprox::signals
