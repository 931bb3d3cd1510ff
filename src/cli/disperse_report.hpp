// What `batchprox disperse` writes: a summary, JSON, a file of points and a plot.
#pragma once

#include "cli/disperse_input.hpp"

namespace batchprox::cli {

struct DisperseRun {
  const PointFile& file;
  const Region& region;
  const DisperseOptions& options;
  const Backend& backend;
  const std::vector<Dispersion>& results;
};

void report(Console& console, const DisperseRun& run);

// A row for each placed point, or for each maximum: its coordinates, and in a table its objective.
void write_sites(io::OutputFile& output, bool as_npy, const DisperseRun& run);

// The first few problems, which must be planar, as SVG.
[[nodiscard]] std::string plot(const DisperseRun& run);

}  // namespace batchprox::cli
