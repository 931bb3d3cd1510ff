// What a table's columns are for, told by their names and by how their values move. The reader's
// kinds set text and plain axes apart; these roles also find what is numeric but no measurement.
#pragma once

#include <optional>
#include <vector>

#include "signals/sheet.hpp"

namespace batchprox::signals {

enum class Role {
  measurement,
  axis,
  calendar,    // A year, a day or an hour, in whole numbers.
  counter,     // It counts rows or frames, and may start again.
  identifier,  // Its name says that it tells series apart.
  code,        // A flag, a state or a score of quality.
  setting,     // Values beside their names, at the top of the table.
  angle,       // It seems to wrap, but its name does not say that it is an angle.
  text,
  empty,
};

struct ColumnRole {
  Role role;
  // Whether the values alone suggest the role, so that a measurement might look the same.
  bool doubtful = false;
};

[[nodiscard]] std::vector<ColumnRole> find_roles(const Sheet& sheet);

// The circle of a column that is named as an angle and crosses the end of its range.
[[nodiscard]] std::optional<Circle> find_circle(const Sheet& sheet, Index column);

// Says which columns of numbers are left alone, where that is not plain from their names.
void remark_on_roles(const Sheet& sheet, const std::vector<ColumnRole>& roles,
                     const std::vector<Index>& left, Remarks& remarks);

}  // namespace batchprox::signals
