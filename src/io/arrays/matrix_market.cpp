#include "io/arrays/matrix_market.hpp"

#include <algorithm>
#include <charconv>
#include <cmath>
#include <numeric>
#include <tuple>

#include "core/check.hpp"
#include "io/tables/cells.hpp"
#include "io/text_file.hpp"
#include "io/text_limits.hpp"

namespace batchprox::io {
namespace {

struct Entry {
  Index row, column;
  double value;
};

class Parser {
 public:
  Parser(const Text& text, std::string_view source)
      : text_(text.chars), source_(source), next_(text.start()) {}

  CsrMatrix parse() {
    read_banner();
    const Index stored = read_sizes();
    // An array runs down each column: all of it, or what is on or below the diagonal.
    const auto top_of = [&](Index column) { return mirror_ == 0 ? 0 : column + (mirror_ < 0); };
    Index row = top_of(0), column = 0;
    for (Index i = 0; i < stored; ++i) {
      if (!read_data_line()) refuse("the file ends after ", i, " of its ", stored, " entries");
      if (dense_) {
        expect_words(1, "a value");
        if (const double value = number(0); value != 0) add({row, column, value});
        if (++row == matrix_.rows) row = top_of(++column);
      } else {
        expect_words(pattern_ ? 2 : 3,
                     pattern_ ? "a row and a column" : "a row, a column and a value");
        add({integer(0, "row", 1, matrix_.rows) - 1, integer(1, "column", 1, matrix_.columns) - 1,
             pattern_ ? 1 : number(2)});
      }
    }
    if (read_data_line()) refuse("there are more than the ", stored, " entries declared");
    compress();
    return std::move(matrix_);
  }

 private:
  template <class... Parts>
  [[noreturn]] void refuse(const Parts&... parts) const {
    detail::refuse(source_, ", line ", line_number(text_, line_), ": ", parts...);
  }

  bool read_line() {
    constexpr std::size_t most_words = 6;
    words_.clear();
    while (words_.empty() && next_ < text_.size()) {
      line_ = next_;
      next_ = next_line(text_, line_);
      Record record(text_, line_, ' ');
      while (record.has_cell() && words_.size() < most_words) {
        if (const Cell cell = record.take_cell(); !cell.text.empty()) words_.push_back(cell.text);
      }
    }
    return !words_.empty();
  }

  bool read_data_line() {
    while (read_line()) {
      if (!words_[0].starts_with('%')) return true;
    }
    return false;
  }

  void expect_words(std::size_t count, const char* what) const {
    if (words_.size() != count) refuse("expected ", what);
  }

  [[nodiscard]] Index integer(int word, const char* what, Index least, Index most) const {
    const std::string_view text = words_[word];
    Index value = 0;
    const auto [stop, error] = std::from_chars(text.data(), text.data() + text.size(), value);
    if (error != std::errc{} || stop != text.data() + text.size() || value < least ||
        value > most) {
      refuse("the ", what, " ", excerpt(text), " must be a whole number from ", least, " to ",
             most);
    }
    return value;
  }

  [[nodiscard]] double number(int word) const {
    const auto value = parse_number(words_[word], '.');
    if (!value || !std::isfinite(*value) || words_[word].find(',') != std::string_view::npos) {
      refuse(excerpt(words_[word]), " must be a finite number, with a decimal point");
    }
    return *value;
  }

  void read_banner() {
    if (!read_line() || words_.size() != 5 || !lower_case(words_[0]).ends_with("%matrixmarket") ||
        lower_case(words_[1]) != "matrix") {
      refuse("expected a banner such as \"%%MatrixMarket matrix coordinate real general\"");
    }
    const std::string format = lower_case(words_[2]), field = lower_case(words_[3]),
                      symmetry = lower_case(words_[4]);
    dense_ = format == "array";
    if (!dense_ && format != "coordinate")
      refuse("the format ", excerpt(format), " must be coordinate or array");
    pattern_ = field == "pattern" && !dense_;
    if (!pattern_ && field != "real" && field != "double" && field != "integer" &&
        field != "unsigned-integer") {
      refuse("the field ", excerpt(field), " must be real, integer or, for coordinates, pattern");
    }
    mirror_ = (symmetry == "symmetric") - (symmetry == "skew-symmetric");
    if (mirror_ == 0 && symmetry != "general") {
      refuse("the symmetry ", excerpt(symmetry), " must be general, symmetric or skew-symmetric");
    }
  }

  // Returns the number of entries that the file should hold.
  Index read_sizes() {
    read_data_line();
    expect_words(dense_ ? 2 : 3, dense_ ? "the numbers of rows and columns"
                                        : "the numbers of rows, columns and entries");
    const Index rows = matrix_.rows = integer(0, "number of rows", 1, max_matrix_extent);
    matrix_.columns = integer(1, "number of columns", 1, max_matrix_extent);
    if (mirror_ != 0 && rows != matrix_.columns) {
      refuse("a symmetric matrix must be square, not ", rows, " by ", matrix_.columns);
    }
    const Index stored = !dense_
                             ? integer(2, "number of entries", 0, std::numeric_limits<Index>::max())
                         : mirror_ == 0 ? rows * matrix_.columns
                                        : rows * (rows + mirror_) / 2;
    if (stored > static_cast<Index>(text_.size() - next_)) {
      refuse(stored, " entries are declared, but only ", text_.size() - next_, " bytes follow");
    }
    if (rows - stored > max_empty_matrix_rows) {
      refuse(rows, " rows for ", stored, " entries pass the limit of ", max_empty_matrix_rows,
             " empty rows");
    }
    return stored;
  }

  void add(const Entry& entry) {
    entries_.push_back(entry);
    if (mirror_ == 0) return;
    if (entry.row == entry.column) {
      if (mirror_ < 0 && entry.value != 0) refuse("a skew-symmetric matrix has a zero diagonal");
      return;
    }
    // Mirroring a file that holds both triangles would double its values.
    const int side = entry.row > entry.column ? 1 : -1;
    if (triangle_ == -side)
      refuse("a symmetric file must hold one triangle; with both, declare it general");
    triangle_ = side;
    entries_.push_back({entry.column, entry.row, mirror_ * entry.value});
  }

  void compress() {
    const auto position = [](const Entry& entry) { return std::pair(entry.row, entry.column); };
    std::sort(entries_.begin(), entries_.end(), [](const Entry& a, const Entry& b) {
      return std::tie(a.row, a.column, a.value) < std::tie(b.row, b.column, b.value);
    });
    matrix_.row_offsets.assign(matrix_.rows + 1, 0);
    for (std::size_t i = 0; i < entries_.size(); ++i) {
      const Entry& entry = entries_[i];
      if (i > 0 && position(entry) == position(entries_[i - 1])) {
        matrix_.values.back() += entry.value;
        if (std::isinf(matrix_.values.back())) {
          detail::refuse(source_, ": the entries at row ", entry.row + 1, ", column ",
                         entry.column + 1, " overflow when summed");
        }
        continue;
      }
      matrix_.column_indices.push_back(entry.column);
      matrix_.values.push_back(entry.value);
      ++matrix_.row_offsets[entry.row + 1];
    }
    std::partial_sum(matrix_.row_offsets.begin(), matrix_.row_offsets.end(),
                     matrix_.row_offsets.begin());
  }

  const std::string& text_;
  std::string_view source_;
  std::size_t line_ = 0, next_;
  std::vector<std::string_view> words_;
  bool dense_ = false, pattern_ = false;
  int mirror_ = 0;    // The factor of an entry's mirror image, or 0 for none.
  int triangle_ = 0;  // 1 below the diagonal, -1 above it.
  std::vector<Entry> entries_;
  CsrMatrix matrix_;
};

}  // namespace

CsrMatrix read_matrix_market(const std::filesystem::path& path) {
  return parse_matrix_market(read_text_bytes(path), path.string());
}

CsrMatrix parse_matrix_market(std::string bytes, std::string_view source) {
  return Parser(decode(std::move(bytes), source), source).parse();
}

}  // namespace batchprox::io
