// The cells of delimited text, and the numbers in them.
#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace batchprox::io {

// The delimiter of a table with one column.
inline constexpr char no_delimiter = '\n';

[[nodiscard]] constexpr bool is_digit(char c) { return c >= '0' && c <= '9'; }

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

// As "#DIV/0!", which stands where a number should, and is no comment or name.
bool opens_with_spreadsheet_error(std::string_view text);

// Whether the line that begins `text` opens as a comment does.
bool has_comment_mark(std::string_view text);

// Whether the line that begins `text` is drawn with dashes or the like.
bool is_ruler(std::string_view text);

// Whether a line is mostly words, and not digits.
bool is_worded(std::string_view line);

// Reads a finite number at `first`, and returns its end or else null.
const char* read_finite_number(const char* first, const char* last, char decimal, double& value);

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
    const char* stop = read_finite_number(past_padding(at_), end_, decimal, value);
    return stop != nullptr && end_cell(stop);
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
};

}  // namespace batchprox::io
