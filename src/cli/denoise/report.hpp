// What `batchprox denoise` tells of its result: the summary, the JSON, and the remarks.
#pragma once

#include <functional>
#include <string>
#include <vector>

#include "cli/denoise/flags.hpp"
#include "signals/review.hpp"

namespace batchprox::cli {

using ProblemVisitor = std::function<void(Index problem, const signals::ProblemReport&,
                                          View<const signals::SignalReport>)>;

// A finished run.
struct DenoiseRun {
  Backend backend;
  // As the solver saw it, with the samples of the longest group.
  SignalShape shape;
  bool float32 = false;
  signals::Naming naming;
  // Shows the problems in order. A streamed run reads them from disk each time.
  std::function<void(const ProblemVisitor&)> for_each_problem;

  // For a table: the names of the smoothed columns, of the others, and of any groups.
  std::vector<std::string> columns = {}, left = {}, groups = {};
};

// Shows the problems of `reports`, the first of which has the number `first`.
void visit_problems(const signals::Reports& reports, Index first, const ProblemVisitor& visit);

// `remarks` holds those about the input. Returns Exit::flagged if a problem is faulty or did not
// converge.
Exit report_denoising(Console& console, const DenoiseFlags& flags, const DenoiseRun& run,
                      signals::Remarks& remarks);

}  // namespace batchprox::cli
