// The file of sites that `batchprox disperse` writes, in the format that its ending names.
#pragma once

#include "cli/disperse/report.hpp"

namespace batchprox::cli {

// Refuses a format that cannot hold the sites of these points.
void check_sites_path(const std::string& path, const PointFile& file);

// A row for each placed point, or for each maximum: its coordinates, and in a table its objective.
void write_sites(io::OutputFile& output, const std::string& path, const DisperseRun& run);

}  // namespace batchprox::cli
