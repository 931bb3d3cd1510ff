#include "io/tables/dates.hpp"

#include <algorithm>
#include <array>
#include <charconv>
#include <chrono>
#include <clocale>
#include <cstring>
#include <ctime>
#include <string>

#include "io/tables/cells.hpp"
#include "io/text_file.hpp"

namespace batchprox::io {
namespace {

constexpr int minute = 60, hour = 60 * minute;

// Returns the end of what was read, or null. The names of months are English in any locale.
const char* scan(const char* text, const char* format, std::tm& fields) {
  static const locale_t english = newlocale(LC_ALL_MASK, "C", nullptr);
  return strptime_l(text, format, &fields, english);
}

// The text with a dash for each run of separators, padded with blanks so that no position moves.
// The "st" of "1st" counts as a separator.
std::string with_dashes(std::string text) {
  for (std::size_t i = 1; i < text.size(); ++i) {
    const std::string_view pair = std::string_view(text).substr(i, 2);
    if (is_digit(text[i - 1]) && (pair == "st" || pair == "nd" || pair == "rd" || pair == "th")) {
      text.replace(i, 2, "  ");
    }
    if (std::string_view(" -/.,_").find(text[i]) == std::string_view::npos) continue;
    text[i] = text[i - 1] == '-' || text[i - 1] == ' ' ? ' ' : '-';
  }
  return text;
}

// Reads all of `text` as a time of day with its zone, or as a duration. strptime reads neither a
// fraction of a second nor more than 23 hours, so the fields between the colons are read as
// numbers.
std::optional<double> parse_clock(std::string text) {
  std::ranges::replace(text, ',', '.');
  const char *at = text.data(), *const end = at + text.size();
  double seconds = 0, field = 0;
  int fields = 0;
  for (bool more = true; more; at += more ? 1 : 0) {
    if (!is_digit(*at)) return std::nullopt;
    at = std::from_chars(at, end, field, std::chars_format::fixed).ptr;
    // A third field may be a leap second.
    if (fields > 0 && field >= (fields == 2 ? 61 : 60)) return std::nullopt;
    seconds = 60 * seconds + field;
    ++fields;
    more = fields < 3 && *at == ':';
  }
  if (fields == 1) return std::nullopt;
  // Two fields are hours and minutes, unless a fraction shows that the last is seconds.
  if (fields == 2 && text.find('.') == std::string::npos) seconds *= 60;

  std::tm rest{};
  const auto take = [&](const char* format) {
    const char* const after = scan(at, format, rest);
    if (after != nullptr) at = after;
    return after != nullptr;
  };
  if (const bool morning = take(" am"); morning || take(" pm")) {
    if (seconds >= 13 * hour) return std::nullopt;
    seconds += (morning ? 0 : 12 * hour) - (seconds >= 12 * hour ? 12 * hour : 0);
  }
  for (const char* zone : {" utc", " gmt", " z", " %z"}) take(zone);
  if (at != end) return std::nullopt;
  return seconds - static_cast<double>(rest.tm_gmtoff);
}

// Spells out a date whose digits run together, as in 20240201, 202402011305 or 20240201t130500.
void spell_out(std::string& text) {
  const auto digits_from = [&](std::size_t first) {
    return std::min(text.find_first_not_of("0123456789", first), text.size()) - first;
  };
  if (digits_from(0) < 8) return;
  if (digits_from(0) > 8) text.insert(8, "t");
  const std::size_t clock = text.size() > 9 ? digits_from(9) : 0;
  if (clock == 6) text.insert(13, ":");
  if (clock == 6 || clock == 4) text.insert(11, ":");
  text.insert(6, "-").insert(4, "-");
}

}  // namespace

std::optional<Moment> parse_moment(std::string_view spelled, DateOrder order) {
  constexpr std::size_t longest = 64;
  if (spelled.size() > longest) return std::nullopt;
  std::string text = lower_case(spelled);
  if (const auto clock = parse_clock(text)) return Moment{.days = {}, .seconds = *clock};
  spell_out(text);

  const std::string dashed = with_dashes(text);
  std::tm weekday{};
  const char* const after_weekday = scan(dashed.c_str(), "%a- ", weekday);
  const char* const first = after_weekday != nullptr ? after_weekday : dashed.c_str();
  // Nobody who writes dates with dots puts the month first, and "2024.02" is a number.
  const bool dotted = text[std::min(text.find_first_not_of("0123456789"), text.size())] == '.';
  const bool day_first = dotted || order == DateOrder::day_first;
  const char* const year_last = day_first ? "%d-%m-%Y" : "%m-%d-%Y";
  const char* const short_year_last = day_first ? "%d-%m-%y" : "%m-%d-%y";
  for (const char* const format :
       {"%Y-%m-%d", year_last, short_year_last, "%d- %b-%Y", "%d- %b-%y", "%d%b%Y", "%d%b%y",
        "%b-%d-%Y", "%b-%d-%y", "%Y- %b-%d", "%Y-%b", "%b-%Y", "%b-%y", "%Y-q%m", "%Yq%m", "q%m-%Y",
        dotted ? "%Y-%m-%d" : "%Y-%m", dotted ? year_last : "%m-%Y"}) {
    std::tm fields{};
    fields.tm_mday = 1;
    const char* const end = scan(first, format, fields);
    // %Y also takes a year of one or two digits, and %y stops after the first two of four.
    if (end == nullptr || is_digit(*end) || fields.tm_year < 1000 - 1900) continue;
    const int month = (std::strchr(format, 'q') == nullptr ? 1 : 3) * fields.tm_mon + 1;
    const auto date = std::chrono::year(1900 + fields.tm_year) / month / fields.tm_mday;
    const std::size_t clock = text.find_first_not_of(" ,_-at", end - dashed.c_str());
    const auto seconds = clock == std::string::npos ? 0.0 : parse_clock(text.substr(clock));
    if (!date.ok() || !seconds) continue;
    return Moment{static_cast<int>(std::chrono::sys_days(date).time_since_epoch().count()),
                  *seconds, !dotted && (format == year_last || format == short_year_last)};
  }
  return std::nullopt;
}

}  // namespace batchprox::io
