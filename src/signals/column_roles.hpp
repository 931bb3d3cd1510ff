// What a table's columns are for: which of its numbers are measurements, and which are not.
#pragma once

#include <optional>
#include <vector>

#include "signals/sheet.hpp"

namespace batchprox::signals {

enum class Role {
  measurement,
  constant,
  clock,    // Time or another axis, or a part of a calendar.
  index,    // Row numbers or identifiers.
  code,     // A flag, a state or a score of quality.
  setting,  // Values beside their names, at the top of the table.
  angle,    // It seems to wrap, but its name does not say that it is an angle.
  text,
  empty,
};

[[nodiscard]] std::vector<Role> find_roles(const Sheet& sheet);

// Whether its whole name is that of an axis. This decides only what the values leave open.
[[nodiscard]] bool is_named_as_axis(const io::Column& column);

// The circle of a column that is named as an angle and crosses the end of its range.
[[nodiscard]] std::optional<Circle> find_circle(const Sheet& sheet, Index column);

// Says why these columns were left as they are, if they hold numbers that vary.
void remark_on_roles(const Sheet& sheet, const std::vector<Role>& roles,
                     const std::vector<Index>& left, Remarks& remarks);

}  // namespace batchprox::signals
