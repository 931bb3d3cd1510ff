#include "io/tables/cells.hpp"

#include <fast_float/fast_float.h>

#include <algorithm>
#include <array>
#include <cmath>

#include "io/text_file.hpp"
#include "io/text_limits.hpp"

namespace batchprox::io {
namespace {

using namespace std::string_view_literals;

bool take_prefix(std::string_view& text, std::string_view prefix) {
  if (!text.starts_with(prefix)) return false;
  text.remove_prefix(prefix.size());
  return true;
}

std::string_view take_digits(std::string_view& text) {
  const std::string_view digits(text.begin(), std::ranges::find_if_not(text, is_digit));
  text.remove_prefix(digits.size());
  return digits;
}

[[gnu::always_inline]] inline const char* read_number(const char* first, const char* last,
                                                      char decimal, double& value) {
  const fast_float::parse_options format{fast_float::chars_format::general, decimal};
  const auto [stop, error] = fast_float::from_chars_advanced(first, last, value, format);
  return error == std::errc::invalid_argument ? nullptr : stop;
}

std::optional<double> parse_plain(std::string_view text, char decimal) {
  double value = 0;
  const char *first = text.data(), *end = first + text.size();
  if (read_number(first, end, decimal, value) != end) return std::nullopt;
  return value;
}

// Takes the whole part of a number from `text` and appends its digits, if any groups are of three.
bool take_whole_part(std::string_view& text, char decimal, std::string& plain) {
  const std::string_view first = take_digits(text);
  plain += first;
  for (const std::string_view mark : {decimal == '.' ? ","sv : "."sv, " "sv, "'"sv, "\u2019"sv,
                                      "\u00A0"sv, "\u202F"sv, "\u2009"sv, "\xA0"sv}) {
    if (!text.starts_with(mark)) continue;
    if (first.empty() || first.size() > 3 || first[0] == '0') return false;
    while (take_prefix(text, mark)) {
      const std::string_view group = take_digits(text);
      if (group.size() != 3) return false;
      plain += group;
    }
    break;
  }
  return true;
}

}  // namespace

const char* read_finite_number(const char* first, const char* last, char decimal, double& value) {
  const char* stop = read_number(first, last, decimal, value);
  return std::isfinite(value) ? stop : nullptr;
}

std::optional<double> parse_number(std::string_view cell, char decimal) {
  if (cell.empty() || cell.back() == ',') return std::nullopt;
  if (const auto value = parse_plain(cell, decimal)) return value;
  cell = trimmed(cell);
  std::string plain;
  if (take_prefix(cell, "-") || take_prefix(cell, "\u2212") || take_prefix(cell, "\u2013")) {
    plain = "-";
  } else {
    take_prefix(cell, "+");
  }
  if (cell.empty() || (!is_digit(cell[0]) && cell[0] != decimal)) return std::nullopt;
  if (!take_whole_part(cell, decimal, plain)) return std::nullopt;
  plain += cell;
  // Fortran always signs its exponent, which keeps a label such as 3D1 from being a number.
  const std::size_t exponent = plain.find_first_of("dD");
  if (exponent != std::string::npos && (plain[exponent + 1] == '+' || plain[exponent + 1] == '-')) {
    plain[exponent] = 'e';
  }
  return parse_plain(plain, decimal);
}

bool Dialect::is_missing(std::string_view cell) const {
  static constexpr std::array usual{"na"sv,   "n/a"sv,  "nan"sv,    "-nan"sv,   "null"sv,
                                    "none"sv, "#n/a"sv, "<na>"sv,   "-"sv,      "--"sv,
                                    "?"sv,    "."sv,    "\u2013"sv, "\u2014"sv, "\\n"sv};
  cell = trimmed(cell);
  if (cell.empty() || std::ranges::find(missing, cell) != missing.end()) return true;
  return cell.size() <= 4 && std::ranges::find(usual, lower_case(cell)) != usual.end();
}

bool opens_with_spreadsheet_error(std::string_view text) {
  static constexpr std::array errors{"#DIV/0!"sv, "#VALUE!"sv, "#REF!"sv,
                                     "#NAME?"sv,  "#NUM!"sv,   "#NULL!"sv};
  return text.starts_with('#') && std::ranges::any_of(errors, [&](std::string_view error) {
           return text.starts_with(error);
         });
}

bool has_comment_mark(std::string_view text) {
  while (text.starts_with(' ')) text.remove_prefix(1);
  if (text.starts_with('#'))
    return !text.starts_with("#N/A") && !opens_with_spreadsheet_error(text);
  return text.starts_with('%') || text.starts_with("//");
}

bool is_ruler(std::string_view text) {
  const std::string_view line = line_at(text, 0);
  return line.find_first_not_of("-=_+|:,; \t") == std::string::npos &&
         (line.find("---") != std::string::npos || line.find("===") != std::string::npos);
}

bool is_worded(std::string_view line) {
  const auto letters = std::ranges::count_if(line, [](unsigned char c) {
    return c > 127 || (c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z');
  });
  return letters >= 3 && letters > std::ranges::count_if(line, is_digit);
}

std::string Cell::str() const {
  const std::string_view inner = trimmed(text);
  std::string out;
  for (std::size_t i = 0; i < inner.size(); i += quoted && inner[i] == '"' ? 2 : 1) out += inner[i];
  return out;
}

const char* Record::closing_quote(const char* opening) const {
  const char* limit = opening + std::min<std::size_t>(end_ - opening, max_quoted_bytes);
  for (const char* p = opening + 1; p < limit; ++p) {
    if (*p != '"') continue;
    if (p[1] != '"') return p;
    ++p;
  }
  return nullptr;
}

Cell Record::take_cell() {
  const char* first = past_padding(at_);
  if (*first == '"') {
    const char* closing = closing_quote(first);
    if (closing != nullptr && end_cell(closing + 1)) return {{first + 1, closing}, true};
  }
  const char* stop = first;
  while (!is_line_end(stop) && *stop != delimiter_ && (delimiter_ != ' ' || *stop != '\t')) ++stop;
  end_cell(stop);
  while (stop > first && is_padding(stop[-1])) --stop;
  return {{first, stop}};
}

}  // namespace batchprox::io
