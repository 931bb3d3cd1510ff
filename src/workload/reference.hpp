// The right answer to one problem, by bisection in double. It shares no code with the library.
#pragma once

#include <vector>

#include "batchprox/prox.hpp"

namespace batchprox::workload {

// An empty array is an absent argument.
struct Problem {
  OperatorKind kind = OperatorKind::sq_l2inf;
  Index dim = 1;
  double step = 1;
  bool at_most = false;
  std::vector<double> x = {};
  std::vector<double> weights = {};
  std::vector<double> center = {};
  std::vector<double> lower = {};
  std::vector<double> upper = {};
};

struct Answer {
  std::vector<double> values;
  // How far each may rightly be off, beyond rounding.
  std::vector<double> leeway;
};

[[nodiscard]] Answer reference_prox(const Problem& problem);

// The Jacobian in x, times `direction`. It is symmetric, so this is both the JVP and the VJP. The
// derivative jumps where a block meets the threshold, and a block within the relative distance
// `rounding` of that may count on either side; the leeway allows for it.
[[nodiscard]] Answer reference_derivative(const Problem& problem,
                                          const std::vector<double>& direction, double rounding);

}  // namespace batchprox::workload
