#include "signals/time_axis.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>

#include "core/check.hpp"
#include "io/text_file.hpp"

namespace batchprox::signals {
namespace {

using detail::message;
using detail::refuse;
using io::DateOrder;

constexpr double day = 86400;

struct Unit {
  std::string_view name;
  double seconds;
};

// NumPy's names come first, and then the other spellings.
constexpr std::array<Unit, 16> units{{{"ns", 1e-9},
                                      {"us", 1e-6},
                                      {"ms", 1e-3},
                                      {"s", 1},
                                      {"m", 60},
                                      {"h", 3600},
                                      {"D", day},
                                      {"W", 7 * day},
                                      {"min", 60},
                                      {"H", 3600},
                                      {"d", day},
                                      {"seconds", 1},
                                      {"minutes", 60},
                                      {"hours", 3600},
                                      {"days", day},
                                      {"weeks", 7 * day}}};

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
  for (Index row = 0; row < sheet.rows; ++row) {
    if (std::isnan(cells[row])) continue;
    const auto moment = io::parse_moment(sheet.text(row, column), order);
    if (!moment || (origin && dates.clock == moment->days.has_value())) {
      dates.fault = row;
      break;
    }
    if (!origin) origin = moment->days.value_or(0);
    dates.clock = !moment->days;
    dates.seconds[row] = (moment->days.value_or(0) - *origin) * day + moment->seconds;
    if (moment->depends_on_order && !dates.swappable) dates.swappable = row;
  }
  return dates;
}

Index count_falls(const std::vector<double>& values) {
  Index falls = 0, rises = 0;
  for (std::size_t k = 1; k < values.size(); ++k) {
    falls += values[k] < values[k - 1] ? 1 : 0;
    rises += values[k] > values[k - 1] ? 1 : 0;
  }
  return std::min(falls, rises);
}

// Takes the order of day and month under which every date exists and the rows are in order. If
// both fit, `swappable` stays set, and the dates are those that lie closer together.
Dates read_dates(const Sheet& sheet, Index column, std::optional<DateOrder> order) {
  std::vector<double> cells = sheet.cells(column);
  if (std::ranges::count(sheet.date_columns, column) > 0) {
    return {.seconds = std::move(cells), .fault = {}, .swappable = {}, .clock = false};
  }
  Dates dates = parse_column(sheet, column, cells, order.value_or(DateOrder::day_first));
  if (!order && (dates.fault || dates.swappable)) {
    Dates other = parse_column(sheet, column, cells, DateOrder::month_first);
    const auto flaws = [&](const Dates& read) {
      return std::pair(-read.fault.value_or(sheet.rows), count_falls(read.seconds));
    };
    if (!dates.fault && flaws(other) == flaws(dates) && other.seconds != dates.seconds) {
      const auto span = [](const Dates& read) {
        return std::abs(read.seconds.back() - read.seconds.front());
      };
      return span(other) < span(dates) ? other : dates;
    }
    if (flaws(other) < flaws(dates)) dates = std::move(other);
  }
  dates.swappable.reset();
  return dates;
}

// A time of day that falls back from the evening to the morning has passed midnight.
void carry_over_midnight(std::vector<double>& seconds) {
  double previous = 0, days = 0;
  for (double& value : seconds) {
    if (std::isnan(value)) continue;
    if (previous - value > day / 2) days += day;
    previous = value;
    value += days;
  }
}

Axis axis_of(std::vector<Index> columns, Dates dates, const Dates* time_of_day) {
  if (time_of_day != nullptr) {
    for (std::size_t k = 0; k < dates.seconds.size(); ++k)
      dates.seconds[k] += time_of_day->seconds[k];
  } else if (dates.clock) {
    carry_over_midnight(dates.seconds);
  }
  const double origin = std::isnan(dates.seconds[0]) ? 0 : dates.seconds[0];
  for (double& value : dates.seconds) value -= origin;
  return {std::move(columns), std::move(dates.seconds), 1};
}

// Numbers such as 20240131, whose steps across the end of a month are not steps in time.
bool holds_packed_dates(const Sheet& sheet, Index column) {
  const auto could_be = [](double cell) {
    // They may go on with the hour and the minute, and the second.
    if (cell > 1e11) cell /= cell > 1e13 ? 1e6 : 1e4;
    return std::isnan(cell) || (cell > 1800'00'00 && cell < 2200'00'00);
  };
  return std::ranges::all_of(sheet.cells(column), could_be) && !read_dates(sheet, column, {}).fault;
}

Dates required_dates(const Sheet& sheet, Index column, const Request& request,
                     const Remarks& remarks) {
  Dates dates = read_dates(sheet, column, request.date_order);
  const auto cell = [&](Index row) {
    return message(sheet.source, ", ", sheet.where(row, column), ": ",
                   io::excerpt(sheet.text(row, column)));
  };
  if (dates.fault) {
    refuse(cell(*dates.fault), " is not a date or a time like the others; ", remarks.option("time"),
           " takes numbers, and dates such as 2024-01-31 12:00:00");
  }
  if (dates.swappable) {
    refuse(cell(*dates.swappable), " may have the day or the month first; pass ",
           remarks.spelled("--date-order dmy or --date-order mdy", "date_order='dmy' or 'mdy'"));
  }
  return dates;
}

std::optional<Axis> guess_dates(const Sheet& sheet, Index column) {
  Dates dates = read_dates(sheet, column, {});
  if (dates.fault) return std::nullopt;
  const Index next = column + 1;
  if (!dates.clock && next < std::ssize(sheet.columns) &&
      sheet.columns[next].kind == io::ColumnKind::text) {
    const Dates clock = read_dates(sheet, next, {});
    if (!clock.fault && clock.clock) return axis_of({column, next}, std::move(dates), &clock);
  }
  return axis_of({column}, std::move(dates), nullptr);
}

}  // namespace

Axis read_time(const Sheet& sheet, const Request& request, Remarks& remarks) {
  const std::string time = remarks.option("time");
  const Index column = request.time[0];
  const bool text = sheet.columns[column].kind == io::ColumnKind::text;
  const bool packed = !text && holds_packed_dates(sheet, column);
  Axis axis;
  if (request.time.size() > 1) {
    const Dates clock = required_dates(sheet, request.time[1], request, remarks);
    if (request.time.size() > 2 || !clock.clock) {
      refuse(time, " takes one column, or a date and then a time of day");
    }
    axis = axis_of(request.time, required_dates(sheet, column, request, remarks), &clock);
  } else if (text || packed) {
    axis = axis_of(request.time, required_dates(sheet, column, request, remarks), nullptr);
  } else if (request.time_unit.empty()) {
    axis = {request.time, sheet.cells(column)};
  } else {
    refuse(remarks.option("time-unit"), " is for dates, and ", sheet.name(column),
           " holds numbers");
  }
  for (Index row = 0; row < sheet.rows; ++row) {
    if (std::isfinite(axis.values[row])) continue;
    refuse(sheet.source, ", ", sheet.where(row, column), " is ",
           std::isnan(axis.values[row]) ? "empty" : "not a number", "; ", time,
           " needs a value for every sample");
  }
  if (axis.unit_seconds) {
    // Within a month, such numbers have always counted in days.
    const bool days = packed && request.time_unit.empty() && sheet.cells(column)[0] < 1e11;
    const std::string unit = days ? "D" : request.time_unit;
    axis.unit_seconds = count_dates_in(unit, axis.values, request.lambda_given, remarks);
  }
  return axis;
}

Axis guess_axis(const Sheet& sheet, const std::vector<ColumnRole>& roles,
                const std::vector<Index>& taken) {
  const auto those = [&](Role role) {
    std::vector<Index> found;
    for (Index c = 0; c < std::ssize(roles); ++c) {
      if (roles[c].role == role && std::ranges::count(taken, c) == 0) found.push_back(c);
    }
    return found;
  };
  for (const Index column : those(Role::text)) {
    if (auto dates = guess_dates(sheet, column)) return std::move(*dates);
  }
  std::vector<Index> candidates = those(Role::axis);
  // Of several calendar columns, none is the axis alone.
  if (const auto calendar = those(Role::calendar); calendar.size() == 1) {
    candidates.insert(std::ranges::lower_bound(candidates, calendar[0]), calendar[0]);
  }
  if (candidates.empty() && those(Role::calendar).empty()) {
    // A first column of whole numbers in blocks may be a wavelength as well as a count.
    candidates = those(Role::counter);
    std::erase_if(candidates, [&](Index c) { return roles[c].doubtful && c > 0; });
  }
  for (const Index column : candidates) {
    if (holds_packed_dates(sheet, column)) return guess_dates(sheet, column).value_or(Axis());
    std::vector<double> cells = sheet.cells(column);
    // Text in a column that is only passed through is no fault, but it makes no axis.
    if (std::ranges::none_of(cells, [](double cell) { return std::isinf(cell); })) {
      return {{column}, std::move(cells)};
    }
  }
  return {};
}

double count_dates_in(std::string_view unit, View<double> seconds, bool lambda_given,
                      Remarks& remarks) {
  if (!unit.empty()) {
    const auto found = std::ranges::find(units, unit, &Unit::name);
    if (found == units.end()) {
      refuse(remarks.option("time-unit"), " is ", io::excerpt(unit),
             "; it must be ns, us, ms, s, m, h, D or W");
    }
    for (double& value : seconds) value /= found->seconds;
    return found->seconds;
  }
  std::vector<double> steps;
  for (Index k = 1; k < seconds.size() && lambda_given; ++k) {
    if (seconds[k] != seconds[k - 1]) steps.push_back(std::abs(seconds[k] - seconds[k - 1]));
  }
  if (steps.empty()) return 1;
  const auto middle = steps.begin() + std::ssize(steps) / 2;
  std::ranges::nth_element(steps, middle);
  if (*middle > 0.1 && *middle < 10) return 1;
  const auto apt = std::find_if(units.begin(), units.begin() + 6,
                                [&](const Unit& each) { return *middle < (&each)[1].seconds; });
  remarks.warn(message(
      "dates count in seconds, and these are about ", rounded_text(*middle, 7), " apart, so ",
      remarks.option("lambda"), " smooths far ", *middle > 1 ? "less" : "more",
      " than it would on steps of 1; pass a unit, as ",
      remarks.spelled(message("--time-unit ", apt->name), message("time_unit='", apt->name, "'"))));
  return 1;
}

Index count_repeats(View<const double> time) {
  Index repeats = 0;
  for (Index k = 1; k < time.size(); ++k) repeats += time[k] == time[k - 1] ? 1 : 0;
  return repeats;
}

void remark_on_pooling(Index pooled, Remarks& remarks) {
  if (pooled == 0) return;
  remarks.note(message("the time repeats in ", count_of(pooled, "sample"),
                       "; samples at one time were pooled, and get one result"));
}

bool is_uneven(View<const double> axis) {
  double least = std::numeric_limits<double>::infinity(), greatest = 0;
  for (Index k = 1; k < axis.size(); ++k) {
    least = std::fmin(least, std::abs(axis[k] - axis[k - 1]));
    greatest = std::fmax(greatest, std::abs(axis[k] - axis[k - 1]));
  }
  return greatest > 1.5 * least;
}

bool is_ordered(View<const double> axis) {
  return std::ranges::none_of(axis, [](double value) { return std::isnan(value); }) &&
         (std::ranges::is_sorted(axis) || std::ranges::is_sorted(axis, std::greater<>()));
}

void remark_on_spacing(const std::string& name, const std::string& remedy, Remarks& remarks) {
  remarks.guess(message(name, " is far from evenly spaced, and the samples are taken as even",
                        remedy.empty() ? "" : "; " + remedy + " uses its spacing"));
}

std::pair<std::string, std::vector<double>> axis_to_plot(const Sheet& sheet, const Axis& axis,
                                                         const std::vector<Index>& rows) {
  if (axis.columns.empty()) return {};
  std::vector<double> values = at_rows(axis.values, rows);
  if (!is_ordered(values) || values.front() == values.back()) return {};
  const Index column = axis.columns[0];
  if (!axis.unit_seconds) return {sheet.columns[column].name, std::move(values)};
  const double span = std::abs(values.back() - values.front()) * *axis.unit_seconds;
  Unit unit{"seconds", 1};
  for (const Unit longer :
       {Unit{"minutes", 60}, {"hours", 3600}, {"days", day}, {"years", 365.25 * day}}) {
    if (span > 3 * longer.seconds) unit = longer;
  }
  for (double& value : values) value *= *axis.unit_seconds / unit.seconds;
  return {message(unit.name, " from ", sheet.text(0, column)), std::move(values)};
}

std::vector<double> at_rows(View<const double> values, const std::vector<Index>& rows) {
  std::vector<double> picked(rows.size());
  std::ranges::transform(rows, picked.begin(), [&](Index row) { return values[row]; });
  return picked;
}

}  // namespace batchprox::signals
