// What `batchprox disperse` writes: a summary, JSON, a file of points and a plot.
#pragma once

#include "cli/disperse/input.hpp"

namespace batchprox::cli {

struct DisperseRun {
  const PointFile& file;
  const Region& region;
  const DisperseOptions& options;
  const Backend& backend;
  const std::vector<Dispersion>& results;
};

// A result's placed points, or with only one of those its maxima.
[[nodiscard]] std::vector<Site> listed_sites(const Dispersion& result);

void report(Console& console, const DisperseRun& run);

// The first few problems, which must be planar, as SVG.
[[nodiscard]] std::string plot(const DisperseRun& run, const std::string& caption);

}  // namespace batchprox::cli
