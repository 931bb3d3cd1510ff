// Puts a table's rows into series: those that columns tell apart, or blocks whose axis starts
// again. The rows of each come in the order of the axis.
#pragma once

#include <vector>

#include "signals/column_roles.hpp"

namespace batchprox::signals {

struct Grouping {
  // The columns that tell the groups apart, if any do.
  std::vector<Index> columns;
  // In the order of their first rows. A row that has no place on the axis is in none.
  std::vector<RowGroup> groups;
  // Whether the axis moves one way in every group. If not, the rows are in the table's order.
  bool follows_axis = false;
};

// Groups the rows as the request says, or else as the table shows, by columns that are not `taken`.
[[nodiscard]] Grouping group_rows(const Sheet& sheet, const Request& request,
                                  const std::vector<Role>& roles, const std::vector<bool>& taken,
                                  const Axis& axis, const Probes& probes, Remarks& remarks);

// The rows that share each value, in the order of their first.
[[nodiscard]] RowLists rows_by_value(const std::vector<double>& values);
// The rows by rising value, less those that have none.
[[nodiscard]] std::vector<Index> sorted_by(View<const double> values, std::vector<Index> rows);

}  // namespace batchprox::signals
