// Separates the titles, the header and the data at the top of a table.
#pragma once

#include "io/table_layout.hpp"
#include "io/table_survey.hpp"

namespace batchprox::io {

// Sets the names, the header rows and the body of `layout`, and what it says of the rows' ends.
void find_header(const TableSource& source, const Survey& survey, TableLayout& layout);

}  // namespace batchprox::io
