// The cells of delimited text, and the numbers in them.
#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace batchprox::io {

// The delimiter of a table with one column.
inline constexpr char no_delimiter = '\n';

struct Dialect {
  char delimiter = ',';

  std::vector<std::string> missing = {};

  // Whether a cell stands for no value.
  [[nodiscard]] bool is_missing(std::string_view cell) const;
};

struct Cell {
  // Inside any padding and quotes. A quote within it is still doubled.
  std::string_view text;
  bool quoted = false;

  [[nodiscard]] std::string str() const;
};

// A number with this decimal mark, perhaps with its thousands grouped, a plus or a typographic
// minus, or Fortran's exponent. It may be infinite or NaN.
std::optional<double> parse_number(std::string_view cell, char decimal);

// Whether the line that begins `text` opens as a comment does.
bool has_comment_mark(std::string_view text);

// Reads a finite number at `first`, and returns its end or else null.
const char* read_any_number(const char* first, const char* last, char decimal, double& value);

// The same for up to 15 digits with no exponent, as instruments write them, at a third of the cost.
// The digits and the power of ten are both exact, so the division rounds correctly.
[[gnu::always_inline]] inline const char* read_short_number(const char* first, char decimal,
                                                            double& value) {
  static constexpr std::array<double, 16> powers{1e0, 1e1, 1e2,  1e3,  1e4,  1e5,  1e6,  1e7,
                                                 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15};
  static constexpr std::array<double, 2> signs{1, -1};  // The sign of noise defeats a branch.
  const bool negative = *first == '-';
  const char* p = first + negative;
  std::uint64_t whole = 0;
  const auto take_digits = [&] {
    const char* start = p;
    for (unsigned digit = 0; (digit = *p - unsigned{'0'}) < 10; ++p) whole = 10 * whole + digit;
    return p - start;
  };
  std::ptrdiff_t digits = take_digits(), decimals = 0;
  if (*p == decimal) {
    ++p;
    digits += decimals = take_digits();
  }
  if (digits == 0 || digits > 15) return nullptr;
  value =
      signs[negative] * static_cast<double>(static_cast<std::int64_t>(whole)) / powers[decimals];
  return p;
}

// Walks through one record: a line, or several where a quoted cell holds line ends.
class Record {
 public:
  // Relies on the zero byte that follows a std::string.
  Record(const std::string& text, std::size_t offset, char delimiter)
      : begin_(text.data()),
        at_(begin_ + offset),
        end_(begin_ + text.size()),
        delimiter_(delimiter) {}

  [[nodiscard]] bool has_cell() const { return !done_; }
  Cell take_cell();

  // The fast path: takes the next cell only if it is a bare, finite number.
  [[gnu::always_inline]] bool take_number(char decimal, double& value) {
    const char* first = past_padding(at_);
    // Cells of a row are alike, so one long number ends the attempts at short ones.
    const char* stop = short_numbers_ ? read_short_number(first, decimal, value) : nullptr;
    if (stop != nullptr && end_cell(stop)) [[likely]]
      return true;
    stop = read_any_number(first, end_, decimal, value);
    if (stop == nullptr || !end_cell(stop)) return false;
    short_numbers_ = false;
    return true;
  }

  // Once every cell is taken: where the next record starts.
  [[nodiscard]] std::size_t next_offset() const {
    if (at_ == end_) return end_ - begin_;
    return at_ - begin_ + (at_[0] == '\r' && at_[1] == '\n' ? 2 : 1);
  }

 private:
  [[nodiscard]] bool is_padding(char c) const {
    return c == ' ' || (c == '\t' && delimiter_ != '\t');
  }
  [[nodiscard]] const char* past_padding(const char* p) const {
    while (is_padding(*p)) ++p;
    return p;
  }
  [[nodiscard]] bool is_line_end(const char* p) const {
    return *p == '\n' || *p == '\r' || p == end_;
  }

  // Moves on to the next cell, if the present one can end at `stop`.
  [[gnu::always_inline]] bool end_cell(const char* stop) {
    if (*stop == delimiter_ && delimiter_ > ' ') [[likely]] {
      at_ = stop + 1;
      return true;
    }
    const char* p = past_padding(stop);
    if (is_line_end(p)) {
      done_ = true;
    } else if (*p == delimiter_) {
      ++p;
    } else if (delimiter_ != ' ' || p == stop) {
      return false;
    }
    at_ = p;
    return true;
  }

  [[nodiscard]] const char* closing_quote(const char* opening) const;

  const char *begin_, *at_, *end_;
  char delimiter_;
  bool done_ = false;
  bool short_numbers_ = true;
};

}  // namespace batchprox::io
