// The top of a file as one delimiter would split it, and the choice of delimiter and decimal mark.
#pragma once

#include <string>
#include <vector>

#include "io/tables/cells.hpp"
#include "io/tables/table.hpp"

namespace batchprox::io {

// The file under study.
struct TableSource {
  const std::string& text;
  const std::string& name;
  const TableOptions& options;
  std::size_t start;  // After the byte-order mark and the skipped lines.

  // As "data.csv, line 3".
  [[nodiscard]] std::string at(std::size_t offset) const;
};

// A line that is not empty.
struct Line {
  std::size_t offset = 0, next = 0;
  Index width = 0;
  Index used = 0;  // Up to the last cell that is not empty.
  Index numbers = 0, texts = 0;
  bool comment = false;
  bool delimiter_in_text = false;
};

struct Survey {
  Dialect dialect;
  std::vector<Line> lines;
  // The width that holds the most numbers, and the totals over the lines of that width.
  Index width = 0, rows = 0, numbers = 0, texts = 0, rows_with_delimiter_in_text = 0;
  std::size_t last_row = 0;
  bool may_be_one_column = false;

  [[nodiscard]] bool is_row(const Line& line) const {
    return !line.comment && line.width == width && line.numbers > 0;
  }
};

// A number with either decimal mark, or a spreadsheet's failure to give one.
bool is_number(std::string_view cell);

// The survey under the delimiter that fits the file.
Survey choose_delimiter(const TableSource& source);
// One for each column: a logger may write its clock one way and its readings another.
std::string choose_decimal_marks(const TableSource& source, std::size_t body, char delimiter,
                                 Index width);

}  // namespace batchprox::io
