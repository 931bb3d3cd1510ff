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

}  // namespace

Moves::Moves(View<const double> values) {
  for (Index k = 1; k < values.size(); ++k) add(values[k] - values[k - 1]);
}

bool is_ordered(View<const double> axis) {
  return (std::ranges::is_sorted(axis) || std::ranges::is_sorted(axis, std::greater<>())) &&
         std::ranges::none_of(axis, [](double value) { return std::isnan(value); });
}

bool are_whole(View<const double> values) {
  return std::ranges::none_of(values, [](double value) { return value > std::floor(value); });
}

double median_step(View<const double> axis) {
  std::vector<double> sizes;
  for (Index k = 1; k < axis.size(); ++k) {
    const double size = std::abs(axis[k] - axis[k - 1]);
    if (!(size > 0)) continue;
    sizes.push_back(size);
    k += axis.size() / 8192 * 2;
  }
  if (sizes.empty()) return 1;
  const auto middle = sizes.begin() + std::ssize(sizes) / 2;
  std::ranges::nth_element(sizes, middle);
  return *middle;
}

std::vector<double> levels_of(View<const double> values) {
  std::vector<double> levels(values.begin(), values.end());
  std::erase_if(levels, [](double value) { return std::isnan(value); });
  if (!std::ranges::is_sorted(levels)) std::ranges::sort(levels);
  levels.erase(std::unique(levels.begin(), levels.end()), levels.end());
  return levels;
}

double unevenness(View<const double> axis) {
  double least = std::numeric_limits<double>::infinity(), greatest = 0;
  for (Index k = 1; k < axis.size(); ++k) {
    least = std::fmin(least, std::abs(axis[k] - axis[k - 1]));
    greatest = std::fmax(greatest, std::abs(axis[k] - axis[k - 1]));
  }
  return greatest / least;
}

bool has_abrupt_steps(View<const double> axis) {
  const auto step = [&](Index k) { return axis[k] - axis[k - 1]; };
  for (Index k = 2; k + 1 < axis.size(); ++k) {
    const double change = step(k - 1) / step(k) * step(k + 1) / step(k);
    if (!(change > 0.8 && change < 1.25)) return true;
  }
  return false;
}

void refuse_uneven(const std::string& name, const std::string& choice, const Remarks& remarks) {
  detail::refuse(name, " is far from evenly spaced, which changes what ", remarks.option("lambda"),
                 " means; pass ", remarks.spelled("--time ", "time="), choice,
                 " to use its steps, or ", remarks.spelled("--time none", "time=False"),
                 " to take them as even");
}

double seconds_in(std::string_view unit, View<const double> dates, const Remarks& remarks) {
  if (unit.empty()) return median_step(dates);
  const auto found = std::ranges::find(units, unit, &Unit::name);
  if (found != units.end()) return found->seconds;
  detail::refuse(remarks.option("time-unit"), " is ", io::excerpt(unit),
                 "; it must be ns, us, ms, s, m, h, D or W");
}

void remark_on_pooling(View<const double> time, Remarks& remarks) {
  const Index pooled = Moves(time).ties;
  if (pooled == 0) return;
  remarks.note(message("the time repeats in ", count_of(pooled, "sample"),
                       "; samples at one time were pooled, and get one result"));
}

std::pair<std::string, std::vector<double>> axis_to_plot(const Sheet& sheet, const Axis& axis,
                                                         const std::vector<Index>& rows) {
  if (axis.columns.empty()) return {};
  std::vector<double> values = at_rows(axis.values, rows);
  if (!is_ordered(values) || values.front() == values.back()) return {};
  const std::string& name = sheet.columns[axis.columns.back()].name;
  if (!axis.unit_seconds) {
    return {axis.columns.size() > 1 ? "steps of " + name : name, std::move(values)};
  }
  const double span = std::abs(values.back() - values.front()) * *axis.unit_seconds;
  Unit unit{"seconds", 1};
  for (const Unit longer :
       {Unit{"minutes", 60}, {"hours", 3600}, {"days", day}, {"years", 365.25 * day}}) {
    if (span > 3 * longer.seconds) unit = longer;
  }
  const double origin = values[0];
  for (double& value : values) value = (value - origin) * *axis.unit_seconds / unit.seconds;
  return {message(unit.name, " from ", sheet.text(rows[0], axis.columns[0])), std::move(values)};
}

}  // namespace batchprox::signals
