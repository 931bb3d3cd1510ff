// Chooses a table's signals.
#include "signals/sheet.hpp"

#include <algorithm>
#include <cmath>

#include "core/check.hpp"
#include "io/text_file.hpp"
#include "signals/row_groups.hpp"
#include "signals/time_axis.hpp"

namespace batchprox::signals {
namespace {

using detail::message;
using detail::refuse;

bool contains(const std::vector<Index>& list, Index value) {
  return std::ranges::find(list, value) != list.end();
}

std::vector<Index> joined(std::vector<Index> first, const std::vector<Index>& second) {
  first.insert(first.end(), second.begin(), second.end());
  return first;
}

class Selector {
 public:
  Selector(const Sheet& sheet, const Request& request, const Smoothing& smoothing, Remarks& remarks)
      : sheet_(sheet),
        request_(request),
        smoothing_(smoothing),
        remarks_(remarks),
        roles_(find_roles(sheet)),
        reserved_(joined(joined(request.time, request.group), request.sample_weights)) {}

  Selection select() {
    check_request();
    selection_.each = request_.each;
    selection_.timed = !request_.time.empty();
    selection_.signals = request_.signals.empty() ? measurements() : request_.signals;
    selection_.axis = selection_.timed
                          ? read_time(sheet_, request_, remarks_)
                          : guess_axis(sheet_, roles_, joined(selection_.signals, reserved_));
    Grouping grouping = group_rows(sheet_, request_, roles_, selection_.axis, remarks_);
    selection_.groups = std::move(grouping.groups);
    selection_.group_columns = grouping.columns;
    std::erase_if(selection_.signals, [&](Index c) { return contains(grouping.columns, c); });
    if (selection_.signals.empty()) {
      refuse(
          sheet_.source, " seems to hold only time, indexes and text; name its signals with ",
          remarks_.option("columns"),
          sheet_.transposed ? "" : ", or give " + remarks_.switch_on("rows") + " if each is a row");
    }
    if (request_.signals.empty()) remark_on_left_columns();
    find_angles();
    read_sample_weights();
    selection_.timed ? check_time() : remark_on_layout();
    drop_short_groups();
    return std::move(selection_);
  }

 private:
  void check_request() const {
    if (sheet_.rows == 0) refuse(sheet_.source, " has no rows");
    if (request_.time.empty() && !request_.time_unit.empty()) {
      refuse(remarks_.option("time-unit"), " needs dates in ", remarks_.option("time"));
    }
    for (const Index column : reserved_) {
      if (!contains(request_.signals, column)) continue;
      refuse(remarks_.option("columns"), " includes ", sheet_.name(column), ", which ",
             remarks_.option(contains(request_.time, column)    ? "time"
                             : contains(request_.group, column) ? "group"
                                                                : "sample-weights"),
             " also names");
    }
  }

  [[nodiscard]] std::vector<Index> measurements() const {
    std::vector<Index> sure, doubtful;
    for (Index c = 0; c < std::ssize(roles_); ++c) {
      if (contains(reserved_, c)) continue;
      if (roles_[c].role == Role::measurement) sure.push_back(c);
      if (roles_[c].doubtful) doubtful.push_back(c);
    }
    // The user came to smooth something, so a lone column has the benefit of the doubt.
    const bool lone =
        sure.empty() && doubtful.size() == 1 && roles_[doubtful[0]].role != Role::angle;
    return lone ? doubtful : sure;
  }

  void remark_on_left_columns() {
    std::vector<bool> used(roles_.size());
    for (const Index c : joined(joined(selection_.signals, reserved_), selection_.group_columns))
      used[c] = true;
    std::vector<Index> left;
    for (Index c = 0; c < std::ssize(roles_); ++c) {
      if (!used[c]) left.push_back(c);
    }
    remark_on_roles(sheet_, roles_, left, remarks_);
  }

  void find_angles() {
    std::vector<Index> angles;
    for (const Index column : selection_.signals) {
      if (selection_.circles.emplace_back(find_circle(sheet_, column))) angles.push_back(column);
    }
    if (angles.empty()) return;
    remarks_.guess(message("smoothed as an angle, the short way round where it wraps: ",
                           sheet_.names(angles)));
  }

  void read_sample_weights() {
    const std::size_t given = request_.sample_weights.size();
    if (given > 1 && given != selection_.signals.size()) {
      refuse(remarks_.option("sample-weights"), " names ", given, " columns; it must name 1, or ",
             selection_.signals.size(), " (one per signal)");
    }
    for (const Index column : request_.sample_weights) {
      const std::vector<double> cells = sheet_.cells(column);
      for (Index row = 0; row < sheet_.rows; ++row) {
        selection_.sample_weights.push_back(cells[row]);
        if (cells[row] >= 0 && std::isfinite(cells[row])) continue;
        refuse(sheet_.source, ", ", sheet_.where(row, column), " is ",
               std::isnan(cells[row]) ? "empty" : io::excerpt(sheet_.text(row, column)),
               "; a sample weight must be a number, 0 or more");
      }
    }
  }

  void check_time() {
    const std::vector<double>& time = selection_.axis.values;
    const Index column = selection_.axis.columns[0];
    Index pooled = 0;
    for (const auto& [name, rows] : selection_.groups) {
      double direction = 0;
      for (std::size_t k = 1; k < rows.size(); ++k) {
        const double step = time[rows[k]] - time[rows[k - 1]];
        if (direction == 0) direction = step;
        pooled += step == 0 ? 1 : 0;
        if (step * direction >= 0 && (step != 0 || smoothing_.takes_gaps())) continue;
        refuse(sheet_.source, ", ", sheet_.where(rows[k], column), " is ",
               io::excerpt(sheet_.text(rows[k], column)), ", after ",
               io::excerpt(sheet_.text(rows[k - 1], column)), "; ",
               step == 0 ? "only the method direct pools samples at one time"
                         : message(remarks_.option("time"), " must rise throughout, or fall ",
                                   "throughout, in each series of ", remarks_.option("group")));
      }
    }
    remark_on_pooling(pooled, remarks_);
  }

  void remark_on_layout() {
    const Axis& axis = selection_.axis;
    if (axis.columns.empty()) {
      if (std::ssize(selection_.signals) <= sheet_.rows) return;
      return remarks_.guess(message("there are more signals (", selection_.signals.size(),
                                    ") than samples (", sheet_.rows, "); ", remarks_.option("rows"),
                                    " says whether signals are rows or columns"));
    }
    const Role role = roles_[axis.columns[0]].role;
    if (!smoothing_.operators.empty() || role == Role::counter) return;
    bool uneven = false, ordered = true;
    for (const RowGroup& group : selection_.groups) {
      const std::vector<double> values = at_rows(axis.values, group.rows);
      uneven = uneven || is_uneven(values);
      ordered = ordered && is_ordered(values);
    }
    if (!uneven || (role == Role::calendar && !ordered)) return;
    // A date repeats because a column of hours goes with it.
    if (count_repeats(axis.values) > 0 && role != Role::calendar &&
        std::ranges::count(roles_, Role::calendar, &ColumnRole::role) > 0 &&
        selection_.groups.size() == 1) {
      return;
    }
    const std::string names = sheet_.names(axis.columns);
    const bool pair = axis.columns.size() > 1;
    const std::string remedy = remarks_.spelled(
        message("--time ", axis.columns[0] + 1, pair ? message(',', axis.columns[1] + 1) : ""),
        pair ? "time=[" + names + ']' : "time=" + names);
    remark_on_spacing(names, ordered ? remedy : "", remarks_);
  }

  void drop_short_groups() {
    if (!smoothing_.operators.empty()) return;
    const int order = smoothing_.order;
    Index longest = 0;
    ShortList dropped;
    std::erase_if(selection_.groups, [&](const RowGroup& group) {
      Index samples = std::ssize(group.rows);
      if (selection_.timed) {
        samples -= count_repeats(at_rows(selection_.axis.values, group.rows));
      }
      longest = std::max(longest, samples);
      if (samples <= order) dropped.add([&] { return io::excerpt(group.name); });
      return samples <= order;
    });
    if (selection_.groups.empty()) {
      refuse(sheet_.source, " has signals of ", count_of(longest, "sample"), "; ",
             remarks_.spelled("--order ", "order="), order, " needs at least ", order + 1, ". ",
             remarks_.option("rows"), " says whether signals are rows or columns");
    }
    if (dropped.empty()) return;
    remarks_.warn("too few rows to smooth, so left unchanged: " + dropped.text());
  }

  const Sheet& sheet_;
  const Request& request_;
  const Smoothing& smoothing_;
  Remarks& remarks_;
  std::vector<ColumnRole> roles_;
  // The columns that the request gives another use.
  std::vector<Index> reserved_;
  Selection selection_;
};

}  // namespace

std::string Sheet::name(Index column) const {
  return columns[column].named ? io::excerpt(columns[column].name) : columns[column].name;
}

std::string Sheet::names(const std::vector<Index>& chosen) const {
  ShortList list;
  for (const Index column : chosen) list.add([&] { return name(column); });
  return list.text();
}

Sheet sheet_of(const io::Table& table, std::string source, bool transposed) {
  return {.source = std::move(source),
          .columns = table.columns(),
          .rows = table.rows(),
          .transposed = transposed,
          .cells = [&](Index column) { return table.cells(column); },
          .text = [&](Index row, Index column) { return table.text(row, column); },
          .where = [&](Index row, Index column) { return table.position(row, column); }};
}

Selection select_signals(const Sheet& sheet, const Request& request, const Smoothing& smoothing,
                         Remarks& remarks) {
  return Selector(sheet, request, smoothing, remarks).select();
}

Naming name_by_column(const Sheet& sheet, const Selection& selection) {
  const Index count = std::ssize(selection.signals);
  Naming naming;
  naming.signal = [&, count](Index signal) {
    const std::string& group = selection.groups[signal / count].name;
    const std::string column = sheet.name(selection.signals[signal % count]);
    return group.empty() ? column : column + " of " + io::excerpt(group);
  };
  naming.cell = [&, count](Index signal, Index sample) {
    const Index row = selection.groups[signal / count].rows[sample];
    const Index column = selection.signals[signal % count];
    return message(io::excerpt(sheet.text(row, column)), " at ", sheet.where(row, column));
  };
  return naming;
}

}  // namespace batchprox::signals
