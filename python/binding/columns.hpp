// A frame's columns, under the rules that choose a table's.
#pragma once

#include <string>
#include <vector>

#include "call.hpp"
#include "io/tables/table.hpp"

namespace batchprox::python {

struct FrameColumns {
  // `values` holds one float64 column after another, with +∞ for a cell that is no number.
  FrameColumns(const std::vector<std::string>& names, nb::handle values);

  std::vector<io::Column> all;
};

}  // namespace batchprox::python
