// What `batchprox denoise` tells of its result: the summary, the JSON, and the remarks.
#pragma once

#include <functional>
#include <string>
#include <vector>

#include "cli/denoise/flags.hpp"
#include "signals/review.hpp"

namespace batchprox::cli {

// One problem as the solver saw it.
struct Solved {
  signals::ProblemReport problem;
  View<const signals::SignalReport> signals;
};

[[nodiscard]] Solved solved_in(const signals::Reports& reports, Index problem);

// A finished run.
struct DenoiseRun {
  Backend backend;
  // As the user sees it, with the samples of the longest group.
  SignalShape shape;
  bool float32 = false;
  signals::Naming naming;
  // A streamed run reads these from disk, so each lasts only until the next call.
  std::function<Solved(Index)> solved;
  // How many of those make one problem of `shape`: all of its signals, if they were streamed apart.
  Index parts = 1;
  // Whether the reports hold the level of noise.
  bool noise_known = true;

  // For a table: the names of the smoothed columns, of the others, and of any groups.
  std::vector<std::string> columns = {}, left = {}, groups = {};
};

// `remarks` holds those about the input. Returns Exit::flagged if a problem is faulty or did not
// converge.
Exit report_denoising(Console& console, const DenoiseFlags& flags, const DenoiseRun& run,
                      signals::Remarks& remarks);

}  // namespace batchprox::cli
