#include "signals/column_roles.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <numbers>

#include "io/text_file.hpp"
#include "signals/sentinels.hpp"

namespace batchprox::signals {
namespace {

using io::ColumnKind;

// Each list is words between spaces.
constexpr std::string_view calendar_words =
    " year yr yyyy yy month mon mo mm day dd doy jday jd julian yday weekday dow week woy quarter "
    "hour hr hh hhmm hhmmss minute min mn second sec ss date time ";
constexpr std::string_view counter_words = " frame subframe packet seq sequence counter ";
constexpr std::string_view identifier_words =
    " id site station subject sensor device patient participant location plot pixel track series "
    "group unit animal well ";
constexpr std::string_view code_words =
    " flag flags flg qc qa qf quality status code label class category type event trigger marker "
    "state mode segment stage valid mask ";
constexpr std::string_view score_words = " likelihood confidence ";
constexpr std::string_view angle_words =
    " dir direction wd wdir winddir heading azimuth bearing course yaw roll phase angle hue lon "
    "lng longitude deg degrees rad ° ";

// The words of a name and its unit, in lower case: "WindDir_2 (deg)" has "wind", "dir" and "deg".
std::vector<std::string> words_of(const io::Column& column) {
  std::vector<std::string> words(1);
  if (!column.named) return words;
  const auto is_small = [](char c) { return c >= 'a' && c <= 'z'; };
  const auto is_capital = [](char c) { return c >= 'A' && c <= 'Z'; };
  char previous = ' ';
  for (const char c : column.quantity) {
    const bool letter = is_small(c) || is_capital(c) || static_cast<unsigned char>(c) > 127;
    if (!letter || (is_capital(c) && is_small(previous))) words.emplace_back();
    if (letter) words.back() += c;
    previous = c;
  }
  words.push_back(column.quantity);
  if (column.unit == "deg" || column.unit == "rad" || column.unit == "°")
    words.push_back(column.unit);
  for (std::string& word : words) word = io::lower_case(word);
  return words;
}

bool mentions(const std::vector<std::string>& words, std::string_view list) {
  return std::ranges::any_of(words, [&](const std::string& word) {
    return !word.empty() && word.find(' ') == std::string::npos &&
           list.find(' ' + word + ' ') != std::string_view::npos;
  });
}

// How the numbers of a column move, leaving out its gaps and sentinels.
class Movement {
 public:
  explicit Movement(std::vector<double> cells) : values_(without_sentinels(std::move(cells))) {
    std::erase_if(values_, [](double value) { return !std::isfinite(value); });
    if (values_.empty()) return;
    low = std::ranges::min(values_);
    high = std::ranges::max(values_);
    whole = std::ranges::all_of(values_, [](double value) { return value == std::floor(value); });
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

  // The share of the steps between neighbours for which `holds` is true.
  template <class Predicate>
  [[nodiscard]] double share(const Predicate& holds) const {
    Index count = 0;
    for (Index k = 1; k < size(); ++k) count += holds(values_[k] - values_[k - 1]) ? 1 : 0;
    return static_cast<double>(count) / static_cast<double>(std::max<Index>(size() - 1, 1));
  }

  // Nearly every step has one size, as along a clock, a sweep or a count that starts again.
  [[nodiscard]] bool is_ramp() const {
    std::vector<double> sizes;
    for (Index k = 1; k < size(); k += 1 + size() / 256) {
      sizes.push_back(std::abs(values_[k] - values_[k - 1]));
    }
    const auto middle = sizes.begin() + std::ssize(sizes) / 2;
    std::ranges::nth_element(sizes, middle);
    const double usual = *middle;
    // A clock in hours to three places takes steps of 0.016 and 0.017.
    return share([&](double step) { return std::abs(std::abs(step) - usual) < 0.07 * usual; }) >=
           0.9;
  }

  // It stays or goes up by one, and else falls back to its start, as the hour does in a log of
  // minutes.
  [[nodiscard]] bool is_staircase() const {
    const auto is_odd = [&](double step) {
      return step != 0 && step != 1 && !(step < -1 && step == low - high);
    };
    return whole && share(is_odd) == 0 && share([](double step) { return step == 0; }) > 0.5;
  }

  // It goes one way, and then starts again, as the axis of several blocks does.
  [[nodiscard]] bool is_sawtooth() const {
    const double far = (high - low) / 2;
    return std::ranges::any_of(std::array{1.0, -1.0}, [&](double sign) {
      const double back = share([&](double step) { return sign * step < -far; });
      return back > 0 && back < 0.1 &&
             share([&](double step) { return sign * step <= 0 && sign * step >= -far; }) == 0;
    });
  }

  [[nodiscard]] bool has_few_levels() const {
    if (size() < 4 * level_count) return false;
    if (level_count <= (whole ? 5 : 3)) return true;
    if (!whole || level_count > 16) return false;
    const bool far_apart = high - low > 20 * static_cast<double>(level_count);
    return far_apart || share([](double step) { return step == 0; }) > 0.9;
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
  std::vector<double> values_;
};

std::optional<Role> role_by_name(const std::vector<std::string>& words, const Movement& movement) {
  if (mentions(words, score_words) && movement.low >= 0 && movement.high <= 1) return Role::code;
  if (!movement.whole) return std::nullopt;
  // "cases per day" and "temperature min" fall as often as they rise.
  const double falls = movement.share([](double step) { return step < 0; });
  const double rises = movement.share([](double step) { return step > 0; });
  const bool turns_over = movement.share([&](double step) {
    return step < 0 && -step < (movement.high - movement.low) / 2;
  }) == 0;
  const bool advances = (turns_over && falls <= 0.34) || rises == 0;
  if (advances && mentions(words, calendar_words)) return Role::calendar;
  if (advances && mentions(words, counter_words)) return Role::counter;
  if (movement.level_count > Movement::many_levels) return std::nullopt;
  if (mentions(words, code_words)) return Role::code;
  return std::nullopt;
}

std::optional<Role> role_by_values(const Movement& movement, bool first_number) {
  constexpr Index enough = 12;
  if (movement.size() < enough || movement.level_count == 1) return std::nullopt;
  if (movement.has_few_levels() || movement.is_tally()) return Role::code;
  if (movement.is_staircase()) return Role::counter;
  if (first_number && movement.is_sawtooth()) return Role::axis;
  if (movement.is_ramp()) return movement.whole ? Role::counter : Role::axis;
  const auto circle = movement.crossed_circle();
  if (circle && movement.moves_round(*circle)) return Role::angle;
  return std::nullopt;
}

// An oscilloscope lists its settings in two columns, beside the first rows of the data.
bool holds_settings(const Sheet& sheet, Index column, const std::vector<double>& cells) {
  if (column == 0 || sheet.columns[column - 1].kind != ColumnKind::text) return false;
  const auto is_filled = [](double cell) { return !std::isnan(cell); };
  if (std::any_of(cells.begin() + sheet.rows / 2, cells.end(), is_filled)) return false;
  const std::vector<double> labels = sheet.cells(column - 1);
  return std::none_of(labels.begin() + sheet.rows / 2, labels.end(), is_filled);
}

// Whether a column "x" that moves one way is a coordinate beside "y", after the real axis.
bool is_coordinate(const Sheet& sheet, Index column, bool follows_axis) {
  const auto is_called = [&](Index c, std::string_view name) {
    return c < std::ssize(sheet.columns) && io::lower_case(sheet.columns[c].quantity) == name;
  };
  return follows_axis && is_called(column, "x") && is_called(column + 1, "y");
}

}  // namespace

std::vector<ColumnRole> find_roles(const Sheet& sheet) {
  std::vector<ColumnRole> roles;
  bool first_number = true, follows_axis = false;
  const auto role_of = [&](Index c) -> ColumnRole {
    const ColumnKind kind = sheet.columns[c].kind;
    if (kind == ColumnKind::empty) return {Role::empty};
    const std::vector<std::string> words = words_of(sheet.columns[c]);
    const bool identifies = !sheet.transposed && mentions(words, identifier_words);
    if (kind == ColumnKind::text) return {identifies ? Role::identifier : Role::text};
    if (kind == ColumnKind::index) return {identifies ? Role::identifier : Role::counter};
    if (sheet.transposed) return {kind == ColumnKind::axis ? Role::axis : Role::measurement};

    std::vector<double> cells = sheet.cells(c);
    if (holds_settings(sheet, c, cells)) return {Role::setting};
    const Movement movement(std::move(cells));
    if (const auto role = role_by_name(words, movement)) return {*role};
    if (kind == ColumnKind::axis && !is_coordinate(sheet, c, follows_axis)) return {Role::axis};
    const auto role = role_by_values(movement, first_number);
    if (!role || (role == Role::angle && mentions(words, angle_words))) return {Role::measurement};
    // "Sensor 1" is a measurement, unless its values say otherwise.
    return {identifies && movement.whole ? Role::identifier : *role, true};
  };
  for (Index c = 0; c < std::ssize(sheet.columns); ++c) {
    const Role role = roles.emplace_back(role_of(c)).role;
    first_number = first_number && role != Role::measurement && role != Role::axis;
    follows_axis = follows_axis || role == Role::axis || role == Role::calendar ||
                   (role == Role::counter && sheet.columns[c].named);
  }
  return roles;
}

std::optional<Circle> find_circle(const Sheet& sheet, Index column) {
  const std::vector<std::string> words = words_of(sheet.columns[column]);
  if (!mentions(words, angle_words) || mentions(words, " c f s rate speed ")) return std::nullopt;
  const Movement movement(sheet.cells(column));
  const auto circle = movement.crossed_circle();
  // Noise of a few degrees fits in a circle of radians, and jumps across it.
  if (circle && circle->period < 360 && !movement.moves_round(*circle)) return std::nullopt;
  return circle;
}

void remark_on_roles(const Sheet& sheet, const std::vector<ColumnRole>& roles,
                     const std::vector<Index>& left, Remarks& remarks) {
  static constexpr std::array<std::pair<Role, std::string_view>, 7> reasons{
      {{Role::axis, "an axis or a clock"},
       {Role::calendar, "calendar"},
       {Role::counter, "counts up"},
       {Role::identifier, "identifier"},
       {Role::code, "flags, codes or only a few values"},
       {Role::setting, "settings"},
       {Role::angle, "may be an angle that wraps"}}};
  std::string text;
  bool doubtful = false;
  for (const auto& [role, reason] : reasons) {
    std::vector<Index> columns;
    for (const Index c : left) {
      if (roles[c].role != role || sheet.columns[c].kind != ColumnKind::signal) continue;
      columns.push_back(c);
      doubtful = doubtful || roles[c].doubtful;
    }
    if (!columns.empty()) text.append(sheet.names(columns)).append(" (").append(reason) += "); ";
  }
  if (text.empty()) return;
  text = "not taken for measurements, and left unchanged: " + text + remarks.option("columns") +
         " names the columns to smooth";
  doubtful ? remarks.guess(text) : remarks.note(text);
}

}  // namespace batchprox::signals
