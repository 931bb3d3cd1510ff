// Chooses a table's signals.
#include "signals/sheet.hpp"

#include <algorithm>
#include <cmath>

#include "core/check.hpp"
#include "io/text_file.hpp"
#include "signals/axis_columns.hpp"
#include "signals/row_groups.hpp"
#include "signals/sentinels.hpp"
#include "signals/time_axis.hpp"

namespace batchprox::signals {
namespace {

using detail::message;
using detail::refuse;

class Selector {
 public:
  Selector(const Sheet& sheet, const Request& request, const Smoothing& smoothing, Remarks& remarks)
      : sheet_(sheet),
        request_(request),
        smoothing_(smoothing),
        remarks_(remarks),
        roles_(find_roles(sheet)),
        taken_(roles_.size()) {
    // An operator has its own idea of which samples are neighbours.
    request_.uses_axis = request.uses_axis && smoothing.operators.empty();
  }

  Selection select() {
    if (sheet_.rows == 0) refuse(sheet_.source, " has no rows");
    take_requested_columns();
    Probes probes = choose_probes();
    Axis& axis = selection_.axis;
    axis = request_.time.empty() ? find_axis(sheet_, request_, roles_, taken_, probes, remarks_)
                                 : read_axis(sheet_, request_, remarks_);
    for (const Index column : axis.columns) taken_[column] = true;
    probes = probes.without(axis.columns);
    Grouping grouping = group_rows(sheet_, request_, roles_, taken_, axis, probes, remarks_);
    for (const Index column : grouping.columns) taken_[column] = true;
    selection_.groups = std::move(grouping.groups);
    selection_.group_columns = grouping.columns;
    selection_.each = request_.each;
    selection_.signals = request_.signals.empty() ? measurements() : request_.signals;

    check_coupling();
    if (grouping.follows_axis && request_.uses_axis)
      choose_spacing(probes.without(grouping.columns));
    count_time();
    find_angles();
    read_sample_weights();
    drop_short_groups();
    return std::move(selection_);
  }

 private:
  void take_requested_columns() {
    for (const Index column : request_.signals) taken_[column] = true;
    const std::vector<bool> signals = taken_;
    for (const auto& [option, columns] : {std::pair{"time", &request_.time},
                                          {"group", &request_.group},
                                          {"sample-weights", &request_.sample_weights}}) {
      for (const Index column : *columns) {
        taken_[column] = true;
        if (!signals[column]) continue;
        refuse(remarks_.option("columns"), " includes ", sheet_.name(column), ", which ",
               remarks_.option(option), " also names");
      }
    }
  }

  [[nodiscard]] std::vector<Index> untaken(std::initializer_list<Role> wanted) const {
    std::vector<Index> columns;
    for (Index c = 0; c < std::ssize(roles_); ++c) {
      if (!taken_[c] && std::ranges::count(wanted, roles_[c]) > 0) columns.push_back(c);
    }
    return columns;
  }

  // A few are enough, spread from the last column back, since keys and axes stand at the left.
  [[nodiscard]] Probes choose_probes() const {
    constexpr Index most = 4;
    const std::vector<Index> columns =
        request_.signals.empty() ? untaken({Role::measurement}) : request_.signals;
    Probes probes;
    for (Index i = std::ssize(columns) - 1; i >= 0; i -= (std::ssize(columns) + most - 1) / most) {
      probes.add(columns[i], without_sentinels(sheet_.cells(columns[i])));
    }
    return probes;
  }

  std::vector<Index> measurements() {
    std::vector<Index> columns = untaken({Role::measurement, Role::constant});
    // Constants that lead the measurements are such as the year of a short log.
    const auto first =
        std::ranges::find(columns, Role::measurement, [&](Index c) { return roles_[c]; });
    if (first != columns.end()) columns.erase(columns.begin(), first);
    // The user came to smooth something, so a lone column has the benefit of the doubt.
    if (auto lone = untaken({Role::code, Role::clock});
        columns.empty() && lone.size() == 1 &&
        sheet_.columns[lone[0]].kind == io::ColumnKind::signal) {
      return lone;
    }
    if (columns.empty()) {
      refuse(
          sheet_.source, " seems to hold only time, codes and text; name its signals with ",
          remarks_.option("columns"),
          sheet_.transposed ? "" : ", or give " + remarks_.switch_on("rows") + " if each is a row");
    }
    remark_on_roles(sheet_, roles_, untaken({Role::clock, Role::code, Role::setting, Role::angle}),
                    remarks_);
    return columns;
  }

  void check_coupling() const {
    const auto varies = [&](Index c) { return roles_[c] != Role::constant; };
    if (!request_.lambda_given || request_.each || request_.weights_given ||
        std::ranges::count_if(selection_.signals, varies) < 2) {
      return;
    }
    refuse(remarks_.option("lambda"), " would let each of ", sheet_.names(selection_.signals),
           " change as much as any other, which can ruin some; pass ", remarks_.switch_on("each"),
           " to smooth each alone, or ", remarks_.option("weights"), " to couple them, where ",
           remarks_.spelled("--weights 1", "weights=1"), " weighs all alike");
  }

  // Decides whether the steps of the axis are used, or the samples are taken as even.
  void choose_spacing(const Probes& probes) {
    const Axis& axis = selection_.axis;
    selection_.timed = !request_.time.empty();
    if (selection_.timed) return;
    bool uneven = false;
    Index ties = 0;
    RowLists lists;
    for (const RowGroup& group : selection_.groups) {
      const std::vector<double> time = at_rows(axis.values, lists.emplace_back(group.rows));
      uneven |= request_.lambda_given ? unevenness(time) > far_from_even : has_abrupt_steps(time);
      ties += Moves(time).ties;
    }
    if (!uneven) return;
    const std::string names = sheet_.names(axis.columns);
    if (request_.lambda_given) {
      std::string positions;
      for (const Index c : axis.columns) positions += message(positions.empty() ? "" : ",", c + 1);
      refuse_uneven(
          names, remarks_.spelled(positions, axis.columns.size() > 1 ? '[' + names + ']' : names),
          remarks_);
    }
    // A coarse or jittery clock may stamp samples that were taken evenly, and pooling would blur
    // them.
    const double ratio = probes.compare({lists, axis.values}, {lists}).mean;
    selection_.timed = ratio < (50 * ties > sheet_.rows ? smoother : 1 / smoother);
    if (selection_.timed) {
      remarks_.note(message("the uneven steps of ", names, " were used; ",
                            remarks_.spelled("--time none", "time=False"), " takes them as even"));
    } else {
      remarks_.note(message("the samples were taken as evenly spaced, since the uneven steps of ",
                            names, " do not show in them; ", remarks_.option("time"),
                            " uses those"));
    }
  }

  // Puts dates in their unit, and looks for samples at one time.
  void count_time() {
    Axis& axis = selection_.axis;
    if (!request_.time_unit.empty() && (request_.time.empty() || !axis.unit_seconds)) {
      refuse(remarks_.option("time-unit"), " needs dates in ", remarks_.option("time"),
             request_.time.empty() ? "" : ", and " + sheet_.names(axis.columns) + " holds numbers");
    }
    if (!selection_.timed) return;
    // The time of every series, with a NaN after each.
    std::vector<double> time;
    for (const auto& [name, rows] : selection_.groups) {
      for (const Index row : rows) {
        if (!smoothing_.takes_gaps() && !time.empty() && time.back() == axis.values[row]) {
          refuse(sheet_.source, ", ", sheet_.where(row, axis.columns[0]),
                 " repeats a time; only the method direct pools samples at one time");
        }
        time.push_back(axis.values[row]);
      }
      time.push_back(NAN);
    }
    remark_on_pooling(time, remarks_);
    if (!axis.unit_seconds) return;
    const double unit = seconds_in(request_.time_unit, time, remarks_);
    for (double& value : axis.values) value /= unit;
    axis.unit_seconds = unit;
  }

  void find_angles() {
    std::vector<Index> angles;
    for (const Index column : selection_.signals) {
      if (selection_.circles.emplace_back(find_circle(sheet_, column))) angles.push_back(column);
    }
    if (angles.empty()) return;
    remarks_.note(message("smoothed as an angle, the short way round where it wraps: ",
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

  void drop_short_groups() {
    if (!smoothing_.operators.empty()) return;
    const int order = smoothing_.order;
    Index longest = 0;
    ShortList dropped;
    std::erase_if(selection_.groups, [&](const RowGroup& group) {
      Index samples = std::ssize(group.rows);
      if (selection_.timed) samples -= Moves(at_rows(selection_.axis.values, group.rows)).ties;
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
  Request request_;
  const Smoothing& smoothing_;
  Remarks& remarks_;
  std::vector<Role> roles_;
  // For each column: whether it has a use already.
  std::vector<bool> taken_;
  Selection selection_;
};

}  // namespace

std::vector<double> Sheet::cells(Index column) const {
  std::vector<double> values(rows);
  for (Index row = 0; row < rows; ++row) values[row] = value(row, column);
  return values;
}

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
          .value = [&](Index row, Index column) { return table.value(row, column); },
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
