// What a column is, going by its name and its values.
#pragma once

#include <functional>
#include <limits>
#include <string_view>

#include "io/tables/table.hpp"

namespace batchprox::io {

// How a cell that holds no finite number is stored.
inline constexpr double missing_cell = std::numeric_limits<double>::quiet_NaN();
inline constexpr double text_cell = std::numeric_limits<double>::infinity();

// A column's stored cells.
struct Series {
  const double* first;
  Index size;
  Index stride = 1;

  double operator[](Index i) const { return first[i * stride]; }
};

// Splits "Time (s)", "Time [s]" or "time_s" into quantity and unit.
Column named_column(std::string name);

// Whether a cell is a unit, bare or in brackets.
bool is_unit(std::string_view cell);
// Whether a cell is a usual heading of an axis, an index or labels.
bool is_heading(std::string_view cell);

// Sets the kind of every column; `series(i)` gives the values of column i.
void classify(std::vector<Column>& columns, const std::function<Series(Index)>& series);

}  // namespace batchprox::io
