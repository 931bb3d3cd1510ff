#include "io/tables/dates.hpp"

#include <algorithm>
#include <array>
#include <chrono>

#include "io/tables/cells.hpp"

namespace batchprox::io {
namespace {

using namespace std::string_view_literals;

constexpr int minute = 60, hour = 60 * minute;

bool is_letter(char c) { return c >= 'a' && c <= 'z'; }

// From 1, the position of the name that `word` is, or shortens to three letters or more; else 0.
template <std::size_t count>
int position_among(std::string_view word, const std::array<std::string_view, count>& names) {
  for (std::size_t i = 0; i < count && word.size() >= 3; ++i) {
    if (names[i].starts_with(word)) return static_cast<int>(i) + 1;
  }
  return 0;
}

constexpr std::array months{"january"sv,   "february"sv, "march"sv,    "april"sv,
                            "may"sv,       "june"sv,     "july"sv,     "august"sv,
                            "september"sv, "october"sv,  "november"sv, "december"sv};
constexpr std::array weekdays{"monday"sv, "tuesday"sv,  "wednesday"sv, "thursday"sv,
                              "friday"sv, "saturday"sv, "sunday"sv};

struct Number {
  int value = 0;
  int digits = 0;
};

// Splits text in lower case into the numbers of a date, a month's name and a time of day.
class MomentReader {
 public:
  explicit MomentReader(std::string_view text) : rest_(text) {}

  std::optional<Moment> read(DateOrder order) {
    while (!rest_.empty()) {
      const char next = rest_.front();
      if (!(is_digit(next) ? read_digits() : is_letter(next) ? read_word() : read_mark())) {
        return std::nullopt;
      }
    }
    Moment moment{.days = std::nullopt, .seconds = clock_.value_or(0) - zone_};
    if (count_ == 0 && month_ == 0) return clock_ ? std::optional(moment) : std::nullopt;
    moment.days = month_ != 0 ? date_with_named_month() : date_in_numbers(order);
    moment.depends_on_order = month_ == 0 && count_ == 3 && numbers_[0].digits <= 2 && !dotted_;
    return moment.days ? std::optional(moment) : std::nullopt;
  }

 private:
  bool take(char c) {
    if (!rest_.starts_with(c)) return false;
    rest_.remove_prefix(1);
    return true;
  }

  Number take_number(int most_digits = 9) {
    Number number;
    for (; !rest_.empty() && is_digit(rest_[0]) && number.digits < most_digits; ++number.digits) {
      number.value = 10 * number.value + (rest_[0] - '0');
      rest_.remove_prefix(1);
    }
    return number;
  }

  double take_fraction() {
    if (rest_.size() < 2 || !is_digit(rest_[1]) || !(take('.') || take(','))) return 0;
    auto [value, digits] = take_number();
    double scale = 1;
    while (digits-- > 0) scale *= 10;
    while (take_number().digits > 0) continue;
    return value / scale;
  }

  bool read_digits() {
    // Digits may run together, as in 20240201, 202402011305 or 20240201T130500.
    const auto run = std::ranges::find_if_not(rest_, is_digit) - rest_.begin();
    if ((run == 4 || run == 6) && count_ == 1 && numbers_[0].digits == 8 && !clock_) {
      const int hours = take_number(2).value, minutes = take_number(2).value;
      const int seconds = take_number(2).value;
      clock_ = hours * hour + minutes * minute + seconds + take_fraction();
      return hours <= 24 && minutes < 60 && seconds <= 60;
    }
    const Number number = take_number(run == 12 || run == 14 ? 8 : 9);
    if (take(':')) return !clock_ && read_clock(number.value);
    if (count_ == std::ssize(numbers_)) return false;
    dotted_ = dotted_ || (count_ == 0 && rest_.starts_with('.'));
    numbers_[count_++] = number;
    return true;
  }

  // Two fields are hours and minutes, unless a fraction shows that the last is seconds.
  bool read_clock(int first) {
    const Number second = take_number();
    if (second.digits == 0 || second.value >= 60) return false;
    if (take(':')) {
      const Number third = take_number();
      if (third.digits == 0 || third.value > 60) return false;
      clock_ = 1.0 * first * hour + second.value * minute + third.value + take_fraction();
    } else if (rest_.starts_with('.')) {
      clock_ = 1.0 * first * minute + second.value + take_fraction();
    } else {
      clock_ = 1.0 * first * hour + second.value * minute;
    }
    return true;
  }

  bool read_word() {
    const std::string_view word(rest_.begin(), std::ranges::find_if_not(rest_, is_letter));
    rest_.remove_prefix(word.size());
    if (const int month = position_among(word, months); month != 0 && month_ == 0) {
      month_ = month;
      return true;
    }
    if (word == "q" && month_ == 0) {
      month_ = 3 * std::min(take_number().value, 5) - 2;
      return month_ >= 1 && month_ <= 12;
    }
    if (word == "am" || word == "pm") {
      if (!clock_ || *clock_ >= 13 * hour) return false;
      *clock_ += (word == "pm" ? 12 * hour : 0) - (*clock_ >= 12 * hour ? 12 * hour : 0);
      return true;
    }
    static constexpr std::array idle{"t"sv,  "z"sv,  "utc"sv, "gmt"sv, "at"sv,
                                     "st"sv, "nd"sv, "rd"sv,  "th"sv};
    return std::ranges::find(idle, word) != idle.end() || position_among(word, weekdays) != 0;
  }

  bool read_mark() {
    const char mark = rest_.front();
    rest_.remove_prefix(1);
    if (clock_ && count_ > 0 && (mark == '+' || mark == '-')) {
      const Number offset = take_number();
      const int minutes = offset.digits == 4 ? offset.value / 100 * 60 + offset.value % 100
                                             : offset.value % 100 * 60 +
                                                   (take(':') ? take_number().value % 100 : 0);
      zone_ = (mark == '+' ? minutes : -minutes) * minute;
      return offset.digits > 0 && offset.digits <= 4;
    }
    return " -/.,_"sv.find(mark) != std::string_view::npos;
  }

  // Years of two digits run from 1969 to 2068, as in POSIX.
  static std::optional<int> days_of(Number year, int month, int day) {
    if ((year.digits != 2 && year.digits != 4) || month > 12 || day > 31) return std::nullopt;
    const int century = year.digits == 4 ? 0 : year.value < 69 ? 2000 : 1900;
    const auto date = std::chrono::year(century + year.value) / month / day;
    if (!date.ok()) return std::nullopt;
    return static_cast<int>(std::chrono::sys_days(date).time_since_epoch().count());
  }

  [[nodiscard]] std::optional<int> date_with_named_month() const {
    const auto& [first, second, third] = numbers_;
    if (count_ == 1) return days_of(first, month_, 1);
    if (count_ != 2) return std::nullopt;
    return first.digits == 4 ? days_of(first, month_, second.value)
                             : days_of(second, month_, first.value);
  }

  [[nodiscard]] std::optional<int> date_in_numbers(DateOrder order) const {
    const auto& [first, second, third] = numbers_;
    if (count_ == 1) {
      if (first.digits != 8) return std::nullopt;
      return days_of({first.value / 10000, 4}, first.value / 100 % 100, first.value % 100);
    }
    if (count_ == 2) {
      if (dotted_) return std::nullopt;  // A number with a decimal point.
      if (first.digits == 4) return days_of(first, second.value, 1);
      return second.digits == 4 ? days_of(second, first.value, 1) : std::nullopt;
    }
    if (first.digits == 4) return days_of(first, second.value, third.value);
    // Nobody who writes dates with dots puts the month first.
    return dotted_ || order == DateOrder::day_first ? days_of(third, second.value, first.value)
                                                    : days_of(third, first.value, second.value);
  }

  std::string_view rest_;
  std::array<Number, 3> numbers_;
  int count_ = 0;
  int month_ = 0;
  bool dotted_ = false;
  std::optional<double> clock_;
  int zone_ = 0;
};

}  // namespace

std::optional<Moment> parse_moment(std::string_view text, DateOrder order) {
  constexpr std::size_t longest = 64;
  if (text.size() > longest) return std::nullopt;
  std::array<char, longest> lower{};
  std::ranges::transform(text, lower.begin(), [](char c) {
    return c >= 'A' && c <= 'Z' ? static_cast<char>(c - 'A' + 'a') : c;
  });
  return MomentReader({lower.data(), text.size()}).read(order);
}

}  // namespace batchprox::io
