// Tables that hold several series: told apart by a column, or stacked with the axis starting again.
#pragma once

#include <vector>

#include "signals/column_roles.hpp"

namespace batchprox::signals {

struct Grouping {
  // The columns that tell the groups apart, if any do.
  std::vector<Index> columns;
  // In the order of their first rows. Rows that mark the start or the end of the data are in none.
  std::vector<RowGroup> groups;
};

// Groups the rows as the request says, or else as the table shows.
[[nodiscard]] Grouping group_rows(const Sheet& sheet, const Request& request,
                                  const std::vector<ColumnRole>& roles, const Axis& axis,
                                  Remarks& remarks);

}  // namespace batchprox::signals
