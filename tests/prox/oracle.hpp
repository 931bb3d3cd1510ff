// The answers, from the paper's formulas in quadruple precision. Nothing here is shared with the
// library.
#pragma once

#include <vector>

#include "batchprox/prox.hpp"

namespace batchprox::test {

struct Exact {
  std::vector<long double> y;
  std::vector<long double> dual;  // for the paper's two operators
  Index k = 0;                    // likewise
};

// One problem. `weights` has one per block.
Exact exact_prox(OperatorKind kind, const std::vector<double>& x, Index dim,
                 const std::vector<double>& weights, double step);

}  // namespace batchprox::test
