// The denoising and dispersion runs of `batchprox bench`.
#pragma once

#include <functional>
#include <string>
#include <string_view>
#include <vector>

#include "batchprox/backend.hpp"

namespace batchprox::cli::bench {

struct SolverRun {
  double seconds;
  std::vector<double> answer;
};

struct SolverCase {
  std::string_view path;  // "denoise" or "disperse"
  std::string text;
  // How far the answers of two back ends may lie apart.
  double tolerance;
  // The best time of so many runs on Cpu or Cuda. It throws if the answer is plainly wrong.
  std::function<SolverRun(const Backend&, Index repeats)> run;
};

// The work of each case grows in proportion to `bytes`.
[[nodiscard]] std::vector<SolverCase> solver_cases(Index bytes);

}  // namespace batchprox::cli::bench
