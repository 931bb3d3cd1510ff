#include "signals/column_roles.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <numbers>

#include "io/tables/column_choice.hpp"
#include "io/text_file.hpp"
#include "signals/sentinels.hpp"
#include "signals/time_axis.hpp"

namespace batchprox::signals {
namespace {

using io::ColumnKind;

// No values can tell a flag from a small count, or a compass from a switch of 0 and 355 watts.
bool is_named_as_code(const io::Column& column) {
  return io::has_word(column, {"flag", "flags", "qc", "quality", "status", "code", "label", "class",
                               "type", "event", "trigger", "marker", "state", "mode", "stage"});
}

bool is_named_as_angle(const io::Column& column) {
  const bool in_degrees = column.unit == "deg" || column.unit == "degT" || column.unit == "°";
  return in_degrees || column.unit == "rad" ||
         io::has_word(column,
                      {"dir", "direction", "wd", "wdir", "winddir", "heading", "azimuth", "bearing",
                       "course", "yaw", "roll", "phase", "angle", "hue", "lon", "longitude"});
}

// How the numbers of a column move, leaving out its gaps and sentinels.
class Movement {
 public:
  explicit Movement(std::vector<double> cells) : values_(without_sentinels(std::move(cells))) {
    std::erase_if(values_, [](double value) { return !std::isfinite(value); });
    if (values_.empty()) return;
    low = std::ranges::min(values_);
    high = std::ranges::max(values_);
    whole = are_whole(values_);
    unit_ = median_step(values_);
    std::vector<double> levels;
    for (std::size_t k = 0; k < values_.size() && std::ssize(levels) <= many_levels; ++k) {
      if (std::ranges::count(levels, values_[k]) == 0) levels.push_back(values_[k]);
    }
    level_count = std::ssize(levels);
  }

  static constexpr Index many_levels = 32;

  double low = 0, high = 0;
  bool whole = false;
  // Counted only until it passes `many_levels`.
  Index level_count = 0;

  [[nodiscard]] Index size() const { return std::ssize(values_); }

  // Nearly every step has one size, as along a clock or a sweep. A clock in hours to three places
  // takes steps of 0.016 and 0.017.
  [[nodiscard]] bool is_ramp() const {
    const auto is_usual = [&](double step) {
      return std::abs(std::abs(step) - unit_) < 0.07 * unit_;
    };
    return level_count > 2 && share(is_usual) >= 0.9;
  }

  // It stays or takes one step, always the same way, until it starts again, as a calendar's parts
  // do.
  [[nodiscard]] bool counts() const {
    return whole && std::ranges::any_of(std::array{unit_, -unit_}, [&](double unit) {
             return share([&](double step) {
                      return step != 0 && step != unit &&
                             step / unit > -0.85 * (high - low) / unit_;
                    }) == 0;
           });
  }

  [[nodiscard]] bool moves_one_way() const { return is_ordered(values_); }

  // A coarsely rounded measurement has few levels too, but it goes from each to the next.
  [[nodiscard]] bool leaps_among_levels() const {
    if (size() < 4 * level_count) return false;
    if (level_count <= (whole && low <= 1 ? 4 : 2)) return true;
    if (!whole || level_count > 16) return false;
    const double changes = share([](double step) { return step != 0; });
    const double leaps = share([](double step) { return std::abs(step) > 1; });
    const bool far_apart = high - low > 20 * static_cast<double>(level_count);
    return (changes < 0.1 || far_apart) && leaps > 0.2 * changes;
  }

  // Whole numbers from 0 up, with −1 for "none". In noise the lowest value would be the rarer.
  [[nodiscard]] bool is_tally() const {
    const Index marks = std::ranges::count(values_, -1.0);
    return whole && low == -1 && marks > 2 && marks > 4 * std::ranges::count(values_, 0.0);
  }

  // The circle that holds the values, if they cross its end.
  [[nodiscard]] std::optional<Circle> crossed_circle() const {
    constexpr double pi = std::numbers::pi;
    for (const Circle circle : {Circle{0, 2 * pi}, {-pi, 2 * pi}, {0, 360}, {-180, 360}}) {
      if (whole && circle.period < 360) continue;
      const double slack = circle.period / 1000;
      if (low < circle.low - slack || high > circle.low + circle.period + slack) continue;
      if (share([&](double step) { return std::abs(step) > 0.75 * circle.period; }) == 0) break;
      return circle;
    }
    return std::nullopt;
  }

  // Whether the steps are small once they are taken the short way round, and the ends are met.
  [[nodiscard]] bool moves_round(const Circle& circle) const {
    const auto is_wide = [&](double step) {
      return std::abs(std::remainder(step, circle.period)) > circle.period / 4;
    };
    return high - low > 0.9 * circle.period && share(is_wide) < 0.02;
  }

 private:
  // The share of the steps between neighbours for which `holds` is true.
  template <class Predicate>
  [[nodiscard]] double share(const Predicate& holds) const {
    Index count = 0;
    for (Index k = 1; k < size(); ++k) count += holds(values_[k] - values_[k - 1]) ? 1 : 0;
    return static_cast<double>(count) / static_cast<double>(std::max<Index>(size() - 1, 1));
  }

  std::vector<double> values_;
  double unit_ = 0;
};

// An oscilloscope lists its settings in two columns, beside the first rows of the data.
bool holds_settings(const Sheet& sheet, Index column) {
  const auto ends_early = [&](Index c) {
    for (Index row = sheet.rows / 2; row < sheet.rows; ++row) {
      if (!std::isnan(sheet.value(row, c))) return false;
    }
    return true;
  };
  return column > 0 && sheet.columns[column - 1].kind == ColumnKind::text && ends_early(column) &&
         ends_early(column - 1);
}

Role role_of_numbers(const Sheet& sheet, Index c) {
  if (holds_settings(sheet, c)) return Role::setting;
  const io::Column& column = sheet.columns[c];
  const Movement movement(sheet.cells(c));
  const bool few = movement.whole && movement.level_count <= Movement::many_levels;
  if ((few && is_named_as_code(column)) ||
      (io::has_word(column, {"likelihood", "confidence"}) && movement.high <= 1)) {
    return Role::code;
  }
  if (movement.level_count == 1 && movement.size() > 3) return Role::constant;
  // Years, Julian days and seconds since 1970 lie far from their origin, beside their range.
  const bool stamped = movement.low > 1000 && movement.high < 1.2 * movement.low;
  if ((stamped || is_named_as_axis(column)) && movement.moves_one_way()) return Role::clock;
  constexpr Index enough = 12;
  if (movement.size() < enough) return Role::measurement;
  if (movement.leaps_among_levels() || movement.is_tally()) return Role::code;
  if (movement.counts() || movement.is_ramp()) return Role::clock;
  const auto circle = movement.crossed_circle();
  const bool wraps = circle && movement.moves_round(*circle);
  return wraps && !is_named_as_angle(column) ? Role::angle : Role::measurement;
}

// Rows are all of one kind, but for axes at the top: those move one way, as the last row does not.
Role role_of_row(const Sheet& sheet, Index c, const std::vector<Role>& above) {
  if (c > 0 && above.back() == Role::measurement) return Role::measurement;
  const Movement movement(sheet.cells(c));
  const Index last = std::ssize(sheet.columns) - sheet.index_columns - 1;
  const bool axis = movement.size() >= 8 && movement.moves_one_way() &&
                    (movement.is_ramp() || !is_ordered(sheet.cells(last)));
  return axis ? Role::clock : Role::measurement;
}

}  // namespace

std::vector<Role> find_roles(const Sheet& sheet) {
  std::vector<Role> roles;
  for (Index c = 0; c < std::ssize(sheet.columns); ++c) {
    switch (sheet.columns[c].kind) {
      case ColumnKind::empty:
        roles.push_back(Role::empty);
        break;
      case ColumnKind::text:
        roles.push_back(Role::text);
        break;
      case ColumnKind::index:
        roles.push_back(Role::index);
        break;
      case ColumnKind::axis:
        roles.push_back(Role::clock);
        break;
      case ColumnKind::signal:
        roles.push_back(sheet.transposed ? role_of_row(sheet, c, roles)
                                         : role_of_numbers(sheet, c));
    }
  }
  return roles;
}

bool is_named_as_axis(const io::Column& column) {
  static constexpr std::array<std::string_view, 8> names{
      "time", "timestamp", "date", "elapsed", "depth", "wavelength", "wavenumber", "frequency"};
  return column.quantity == "t" || std::ranges::count(names, io::lower_case(column.quantity)) > 0;
}

std::optional<Circle> find_circle(const Sheet& sheet, Index column) {
  if (!is_named_as_angle(sheet.columns[column])) return std::nullopt;
  const Movement movement(sheet.cells(column));
  const auto circle = movement.crossed_circle();
  // Noise of a few degrees fits in a circle of radians, and jumps across it.
  if (circle && circle->period < 360 && !movement.moves_round(*circle)) return std::nullopt;
  return circle;
}

void remark_on_roles(const Sheet& sheet, const std::vector<Role>& roles,
                     const std::vector<Index>& left, Remarks& remarks) {
  std::string text;
  for (const auto& [role, reason] : {std::pair{Role::clock, "a clock, a calendar or a count"},
                                     {Role::code, "flags or codes"},
                                     {Role::setting, "settings"},
                                     {Role::angle, "an angle that wraps"}}) {
    std::vector<Index> columns;
    for (const Index c : left) {
      if (roles[c] == role && sheet.columns[c].kind == ColumnKind::signal) columns.push_back(c);
    }
    if (!columns.empty()) text.append(sheet.names(columns)).append(" (").append(reason) += "); ";
  }
  if (text.empty()) return;
  remarks.note("left as they are: " + text + remarks.option("columns") +
               " names the columns to smooth");
}

}  // namespace batchprox::signals
