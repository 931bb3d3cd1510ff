// Separates the titles, the header and the data at the top of a table.
#pragma once

#include "io/tables/layout.hpp"
#include "io/tables/survey.hpp"

namespace batchprox::io {

// Sets the names, the header rows and the body of `layout`, and what it says of the rows' ends.
void find_header(const TableSource& source, const Survey& survey, TableLayout& layout);

}  // namespace batchprox::io
