// Finds a table's dialect, header and first row from the top of its file.
#pragma once

#include <string>
#include <vector>

#include "io/tables/cells.hpp"
#include "io/tables/table.hpp"
#include "io/text_file.hpp"

namespace batchprox::io {

struct TableLayout {
  Dialect dialect;
  Index width = 0;
  std::string decimal_marks;  // One for each column.
  // Whether rows end in a delimiter, which a row may then lack.
  bool trailing_delimiter = false;
  // Whether the first column is text, in which a row may open with a comment mark.
  bool labelled = false;
  bool may_be_one_column = false;
  // One for each column, or none.
  std::vector<std::string> names;
  // The offsets of the header rows whose cells line up with the columns.
  std::vector<std::size_t> header_rows;
  // The offset of the line after the header.
  std::size_t body = 0;
  std::vector<std::string> notes;
};

TableLayout find_layout(const Text& text, const std::string& source, const TableOptions& options);

}  // namespace batchprox::io
