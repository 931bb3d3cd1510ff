#include "signals/axis_columns.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>

#include "core/check.hpp"
#include "io/text_file.hpp"
#include "signals/row_groups.hpp"
#include "signals/time_axis.hpp"

namespace batchprox::signals {
namespace {

using detail::message;
using detail::refuse;
using io::DateOrder;

constexpr double day_seconds = 86400;

// A column read as dates, in seconds from the midnight before the first.
struct Dates {
  std::vector<double> seconds;
  // The first row that holds something else, and the first whose day and month could be swapped.
  std::optional<Index> fault, swappable;
  // Whether they are times of day alone.
  bool clock = true;
};

Dates parse_column(const Sheet& sheet, Index column, const std::vector<double>& cells,
                   DateOrder order) {
  Dates dates;
  dates.seconds.assign(sheet.rows, std::numeric_limits<double>::quiet_NaN());
  std::optional<int> origin;
  std::optional<io::Moment> moment;
  std::string last_text;
  for (Index row = 0; row < sheet.rows; ++row) {
    if (std::isnan(cells[row])) continue;
    // In a long table, each date stands in many rows.
    if (std::string text = sheet.text(row, column); text != last_text) {
      moment = io::parse_moment(text, order);
      last_text = std::move(text);
    }
    if (!moment || (origin && dates.clock == moment->days.has_value())) {
      dates.fault = row;
      break;
    }
    if (!origin) origin = moment->days.value_or(0);
    dates.clock = !moment->days;
    dates.seconds[row] = (moment->days.value_or(0) - *origin) * day_seconds + moment->seconds;
    if (moment->depends_on_order && !dates.swappable) dates.swappable = row;
  }
  return dates;
}

bool is_evenly_spread(View<const double> values) {
  return unevenness(levels_of(values)) < far_from_even;
}

// Takes the order of day and month under which every date exists and the rows are in order. If
// both fit, `swappable` stays set, and the dates are evenly spaced if they can be.
Dates read_dates(const Sheet& sheet, Index column, std::optional<DateOrder> order) {
  std::vector<double> cells = sheet.cells(column);
  if (std::ranges::count(sheet.date_columns, column) > 0) {
    return {.seconds = std::move(cells), .fault = {}, .swappable = {}, .clock = false};
  }
  Dates dates = parse_column(sheet, column, cells, order.value_or(DateOrder::day_first));
  if (!order && (dates.fault || dates.swappable)) {
    Dates other = parse_column(sheet, column, cells, DateOrder::month_first);
    const auto flaws = [&](const Dates& read) {
      return std::pair(-read.fault.value_or(sheet.rows), !is_ordered(read.seconds));
    };
    if (!dates.fault && flaws(other) == flaws(dates) && other.seconds != dates.seconds) {
      return is_evenly_spread(other.seconds) ? other : dates;
    }
    if (flaws(other) < flaws(dates)) dates = std::move(other);
  }
  dates.swappable.reset();
  return dates;
}

[[noreturn]] void refuse_dates(const Sheet& sheet, Index column, const Dates& dates,
                               const Remarks& remarks) {
  const Index row = dates.fault.value_or(dates.swappable.value_or(0));
  const std::string cell = message(sheet.source, ", ", sheet.where(row, column), ": ",
                                   io::excerpt(sheet.text(row, column)));
  if (dates.fault) {
    refuse(cell, " is not a date or a time like the others; ", remarks.option("time"),
           " takes numbers, and dates such as 2024-01-31 12:00:00");
  }
  refuse(cell, " may have the day or the month first; pass ",
         remarks.spelled("--date-order dmy or --date-order mdy", "date_order='dmy' or 'mdy'"));
}

Axis axis_of(Index column, Dates dates) {
  // A time of day that falls back from the evening to the morning has passed midnight, unless the
  // newest row comes first.
  const double sign = Moves(dates.seconds).sign();
  double previous = std::numeric_limits<double>::quiet_NaN(), days = 0;
  for (double& value : dates.seconds) {
    if (!dates.clock || std::isnan(value)) continue;
    const bool of_a_day = std::max(previous, value) < day_seconds;
    if (of_a_day && sign * (previous - value) > 0.75 * day_seconds) days += sign * day_seconds;
    previous = value;
    value += days;
  }
  return {{column}, std::move(dates.seconds), 1};
}

// Adds a column of times of day to an axis of dates, if it is one.
bool add_clock(Axis& axis, const Sheet& sheet, Index column) {
  if (!axis.unit_seconds || sheet.columns[column].kind != io::ColumnKind::text) return false;
  const Dates clock = read_dates(sheet, column, DateOrder::day_first);
  if (clock.fault || !clock.clock) return false;
  for (Index row = 0; row < sheet.rows; ++row) axis.values[row] += clock.seconds[row];
  axis.columns.push_back(column);
  return true;
}

// Adds the next finer part of a calendar, as the day is to the month. The axis then counts in that
// part's steps.
void add_digit(Axis& axis, Index column, const std::vector<double>& digits) {
  const std::vector<double> levels = levels_of(digits);
  const double coarse = median_step(axis.values), fine = median_step(levels);
  std::vector<double> values(digits.size());
  for (std::size_t k = 1; k < digits.size(); ++k) {
    // A month or a year may be a little shorter than the longest.
    const double last = std::max(digits[k], digits[k - 1]);
    const double end = last >= 0.9 * levels.back() && last >= 28 ? last : levels.back();
    const double turns = std::round((axis.values[k] - axis.values[k - 1]) / coarse);
    values[k] =
        values[k - 1] + (turns * (end - levels[0] + fine) + digits[k] - digits[k - 1]) / fine;
  }
  axis.columns.push_back(column);
  axis.values = std::move(values);
  axis.unit_seconds.reset();
}

// Text, or numbers such as 20240131, whose steps across the end of a month are not steps in time.
bool may_hold_dates(const Sheet& sheet, Index column) {
  if (sheet.columns[column].kind == io::ColumnKind::text) return true;
  double cell = sheet.value(0, column);
  // They may go on with the hour and the minute, and the second.
  if (cell > 1e11) cell /= cell > 1e13 ? 1e6 : 1e4;
  return cell > 1800'00'00 && cell < 2200'00'00 && !read_dates(sheet, column, {}).fault;
}

// A column's numbers, with NaN for its text.
std::vector<double> numbers_of(const Sheet& sheet, Index column) {
  std::vector<double> cells = sheet.cells(column);
  std::ranges::replace(cells, std::numeric_limits<double>::infinity(), NAN);
  return cells;
}

class AxisSearch {
 public:
  AxisSearch(const Sheet& sheet, const Request& request, const std::vector<Role>& roles,
             const std::vector<bool>& taken, const Probes& probes, const Remarks& remarks)
      : sheet_(sheet), request_(request), roles_(roles), probes_(probes), remarks_(remarks) {
    const Index count = std::ssize(roles);
    const Index numeric =
        count - std::ranges::count(roles, Role::text) - std::ranges::count(roles, Role::empty);
    bool leads = true;
    for (Index i = 0; i < count && std::ssize(candidates_) < most_candidates; ++i) {
      // A frame's index follows its columns, but comes first.
      const Index c = (i + count - sheet.index_columns) % count;
      const Role role = roles[c];
      // With a signal in each row, a label names a signal.
      const bool may_lead = leads && !(sheet.transposed && sheet.columns[c].named);
      const bool fits = role == Role::clock || role == Role::index ||
                        (may_lead && (role == Role::code || role == Role::measurement));
      if (!taken[c] && (role == Role::text || (fits && numeric > 1))) candidates_.push_back(c);
      leads = leads && role != Role::measurement && sheet.columns[c].kind != io::ColumnKind::axis;
    }
    std::stable_partition(candidates_.begin(), candidates_.end(),
                          [&](Index c) { return roles[c] != Role::index; });
  }

  Axis find() {
    for (const auto test :
         {&AxisSearch::moves_one_way, &AxisSearch::starts_again, &AxisSearch::is_out_of_order}) {
      for (const Index column : candidates_) {
        std::optional<Axis> axis = read(column, test == &AxisSearch::moves_one_way);
        if (!axis || !(this->*test)(*axis)) continue;
        while (refine(*axis)) continue;
        // A column that changes a few times is a setting, and one with many gaps is no guide.
        const Moves moves(axis->values);
        const Index changes = moves.rises + moves.falls;
        if (10 * (changes + moves.ties + 2) >= 8 * sheet_.rows &&
            (changes >= 7 || (changes >= 2 && changes > moves.ties))) {
          return std::move(*axis);
        }
      }
    }
    return {};
  }

 private:
  static constexpr Index most_candidates = 24;

  [[nodiscard]] std::optional<Axis> read(Index column, bool with_dates) const {
    if (!may_hold_dates(sheet_, column)) return Axis{{column}, numbers_of(sheet_, column)};
    if (!with_dates) return std::nullopt;
    Dates dates = read_dates(sheet_, column, request_.date_order);
    if (dates.fault) return std::nullopt;
    if (dates.swappable && request_.uses_axis && !is_evenly_spread(dates.seconds)) {
      refuse_dates(sheet_, column, dates, remarks_);
    }
    const bool clock = dates.clock;
    Axis axis = axis_of(column, std::move(dates));
    if (!clock && column + 1 < std::ssize(roles_)) add_clock(axis, sheet_, column + 1);
    return axis;
  }

  // Dates are an axis however they move, and so is a frame's index.
  [[nodiscard]] bool moves_one_way(const Axis& axis) const {
    const Moves moves(axis.values);
    return axis.unit_seconds || sheet_.columns[axis.columns[0]].kind == io::ColumnKind::axis ||
           50 * moves.back() <= moves.forward();
  }

  [[nodiscard]] bool starts_again(const Axis& axis) const {
    const Moves moves(axis.values);
    if (3 * moves.back() > moves.forward()) return false;
    const double least = 2.5 * median_step(axis.values);
    return std::ranges::adjacent_find(axis.values, [&](double before, double value) {
             return moves.sign() * (before - value) > 0 && std::abs(before - value) < least;
           }) == axis.values.end();
  }

  // The first column of shuffled rows is their axis if it holds each point of a grid once, or if it
  // has an axis's name and the others are no rougher in its order.
  [[nodiscard]] bool is_out_of_order(const Axis& axis) const {
    const Index column = axis.columns[0];
    if (roles_[column] != Role::measurement) return false;
    const bool named = is_named_as_axis(sheet_.columns[column]);
    const RowLists given{rows_between(0, sheet_.rows)};
    const Probes others = probes_.without({column});
    if (!named && (sheet_.rows < 24 || others.is_signal(given))) return false;
    const RowLists sorted{sorted_by(axis.values, given[0])};
    if (!named && 10 * Moves(at_rows(axis.values, sorted[0])).ties > sheet_.rows) return false;
    const double ratio = others.compare({sorted}, {given}).mean;
    if (named) return ratio < 1 / smoother;
    if (unevenness(at_rows(axis.values, sorted[0])) < far_from_even) return true;
    if (!request_.uses_axis || ratio > far_smoother / 2) return false;
    const std::string name = sheet_.name(column);
    refuse(sheet_.source, " holds signals only if its rows are sorted by ", name, "; pass ",
           remarks_.spelled(message("--time ", column + 1), "time=" + name), " for that, or ",
           remarks_.spelled("--time none", "time=False"), " to keep their order");
  }

  // Where the axis stands still for several rows, looks for a column that moves on meanwhile and
  // then starts again. Returns whether that has made the axis finer.
  bool refine(Axis& axis) const {
    const Moves coarse(axis.values);
    if (4 * coarse.ties < sheet_.rows) return false;
    std::vector<std::pair<Index, Index>> found;
    for (const Index column : candidates_) {
      if (roles_[column] == Role::text || std::ranges::count(axis.columns, column) > 0) continue;
      const std::vector<double> cells = numbers_of(sheet_, column);
      Moves within, between;
      for (Index k = 1; k < sheet_.rows; ++k) {
        (axis.values[k] == axis.values[k - 1] ? within : between).add(cells[k] - cells[k - 1]);
      }
      const Index restarts = within.sign() > 0 ? between.falls : between.rises;
      if (within.forward() > 50 * within.back() && restarts > 0 &&
          2 * restarts >= coarse.rises + coarse.falls) {
        found.emplace_back(within.back(), column);
      }
    }
    return !found.empty() && refine_with(axis, std::ranges::min(found).second);
  }

  // Such a column is the hour of each date, or the time of each site, or a site at each time.
  bool refine_with(Axis& axis, Index column) const {
    std::vector<double> cells = numbers_of(sheet_, column);
    const Probes others = probes_.without({column, axis.columns[0]});
    const RowLists given{rows_between(0, sheet_.rows)}, moments = rows_by_value(axis.values);
    const RowLists series = rows_by_value(cells);
    const bool many = series.size() >= 7, jumps = others.jumps_between(moments);
    const bool goes_on = many && others.is_signal(moments);
    if (moments.size() >= 8) {
      const Probes::Ratio apart = others.compare({series}, {given});
      const bool undecided = !goes_on && !jumps && apart.mean < 1 / far_smoother;
      if (apart.least < far_smoother ? jumps || !goes_on : undecided && !goes_round(cells)) {
        return false;
      }
    }
    const std::vector<double> levels = levels_of(cells);
    const bool counts = are_whole(levels) && (levels[0] <= 1 || goes_round(levels));
    const bool whole_rows = std::ranges::none_of(cells, [](double v) { return std::isnan(v); });
    if (counts && whole_rows && !jumps && (goes_round(cells) || series.size() < moments.size())) {
      add_digit(axis, column, cells);
      return true;
    }
    if (many) axis = {{column}, std::move(cells)};
    return false;
  }

  const Sheet& sheet_;
  const Request& request_;
  const std::vector<Role>& roles_;
  const Probes& probes_;
  const Remarks& remarks_;
  std::vector<Index> candidates_;
};

}  // namespace

Axis read_axis(const Sheet& sheet, const Request& request, const Remarks& remarks) {
  const auto require_every_row = [&](const std::vector<double>& values, Index column) {
    for (Index row = 0; row < sheet.rows; ++row) {
      if (std::isfinite(values[row])) continue;
      refuse(sheet.source, ", ", sheet.where(row, column), " is ",
             std::isnan(values[row]) ? "empty" : "not a number", "; ", remarks.option("time"),
             " needs a value for every sample");
    }
  };
  const Index first = request.time[0];
  Axis axis{{first}, sheet.cells(first)};
  if (may_hold_dates(sheet, first)) {
    Dates dates = read_dates(sheet, first, request.date_order);
    if (dates.fault || dates.swappable) refuse_dates(sheet, first, dates, remarks);
    axis = axis_of(first, std::move(dates));
  }
  require_every_row(axis.values, first);
  for (std::size_t i = 1; i < request.time.size(); ++i) {
    const Index column = request.time[i];
    if (!add_clock(axis, sheet, column)) {
      const std::vector<double> digits = sheet.cells(column);
      require_every_row(digits, column);
      add_digit(axis, column, digits);
    }
    require_every_row(axis.values, column);
  }
  return axis;
}

Axis find_axis(const Sheet& sheet, const Request& request, const std::vector<Role>& roles,
               const std::vector<bool>& taken, const Probes& probes, const Remarks& remarks) {
  return AxisSearch(sheet, request, roles, taken, probes, remarks).find();
}

bool goes_round(View<const double> values) {
  static constexpr std::array periods{4,  7,  12, 24,  28,  29,  30,   31,
                                      52, 53, 60, 256, 365, 366, 65536};
  const std::vector<double> levels = levels_of(values);
  const double step = median_step(levels);
  return levels.size() > 1 && are_whole(levels) && levels[0] <= step &&
         std::ranges::count(periods, levels.back() - levels[0] + step) > 0;
}

}  // namespace batchprox::signals
