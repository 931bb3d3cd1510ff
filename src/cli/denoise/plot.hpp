// The plot of `batchprox denoise`.
#pragma once

#include <string>
#include <vector>

#include "cli/denoise/flags.hpp"

namespace batchprox::cli {

// One signal before and after.
struct Trace {
  std::string title, unit;
  // With no `x`, the samples are numbered.
  std::string x_label;
  std::vector<double> x, before, after;
};

// As many of `count` signals as a plot can show, spread evenly among them.
[[nodiscard]] std::vector<Index> signals_to_plot(Index count);

// The SVG of one trace or more. `scope` ends its subtitle.
[[nodiscard]] std::string plot_denoising(const DenoiseFlags& flags, std::vector<Trace> traces,
                                         const std::string& scope);

}  // namespace batchprox::cli
