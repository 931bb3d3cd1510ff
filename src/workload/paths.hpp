// The ways through the library, and the cases that stand for each. `batchprox bench` times them,
// and the full-size tests check them.
#pragma once

#include <string_view>
#include <vector>

#include "workload/case.hpp"

namespace batchprox::workload {

enum class Coverage {
  brief,     // a path's first few cases
  standard,  // each shape of a path, with operators, steps and variants taking turns
};

struct Path {
  std::string_view name;
  std::string_view title;
  std::vector<Case> cases;
};

[[nodiscard]] std::vector<Path> paths(Coverage coverage);

}  // namespace batchprox::workload
