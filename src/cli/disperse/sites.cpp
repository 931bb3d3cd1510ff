#include "cli/disperse/sites.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <cmath>

#include "core/check.hpp"
#include "io/file_format.hpp"

namespace batchprox::cli {
namespace {

using detail::refuse;

bool names_geojson(std::string_view ending) { return ending == ".geojson" || ending == ".json"; }

// GeoJSON holds degrees, unless it names another system.
std::string crs_member(const DisperseRun& run, const std::string& path) {
  if (run.options.geographic) return {};
  if (const int srid = run.file.srid(); srid != 0) {
    return fmt::format(
        R"("crs": {{"type": "name", "properties": {{"name": "urn:ogc:def:crs:EPSG::{}"}}}}, )",
        srid);
  }
  for (const Site& site : listed_sites(run.results[0])) {
    if (std::abs(site.x[0]) <= 180 && std::abs(site.x[1]) <= 90) continue;
    refuse("-o ", path, ": GeoJSON holds longitude and latitude, and the site (", site.x[0], ", ",
           site.x[1], ") is in no known system. Write .csv or .wkt, or give --geographic");
  }
  return {};
}

std::string as_geojson(const DisperseRun& run, const std::string& path) {
  const auto number = [](double value) {
    return std::isfinite(value) ? fmt::format("{}", value) : "null";
  };
  std::string features;
  for (const Site& site : listed_sites(run.results[0])) {
    features += fmt::format(
        R"({}{{"type": "Feature", "geometry": {{"type": "Point", "coordinates": [{}, {}]}}, )"
        R"("properties": {{"objective": {}, "distance": {}}}}})",
        features.empty() ? "\n" : ",\n",
        run.options.geographic ? std::remainder(site.x[0], 360) : site.x[0], site.x[1],
        number(site.objective), number(site.distance));
  }
  return fmt::format("{{\"type\": \"FeatureCollection\", {}\"features\": [{}\n]}}\n",
                     crs_member(run, path), features);
}

std::string as_wkt(const std::vector<Site>& sites) {
  std::vector<std::string> points;
  points.reserve(sites.size());
  for (const Site& site : sites) points.push_back(fmt::format("({})", fmt::join(site.x, " ")));
  const char* const height = sites[0].x.size() == 3 ? "Z " : "";
  if (sites.size() == 1) return fmt::format("POINT {}{}\n", height, points[0]);
  return fmt::format("MULTIPOINT {}({})\n", height, fmt::join(points, ", "));
}

}  // namespace

void check_sites_path(const std::string& path, const PointFile& file) {
  const std::string ending = io::format_ending(path);
  if (ending == ".svg" || ending == ".mtx") {
    refuse("-o ", path, ": the sites are written as a table, .npy, .geojson or .wkt");
  }
  const Index most_axes = ending == ".wkt" ? 3 : 2;
  if ((names_geojson(ending) || ending == ".wkt") &&
      (file.dim < 2 || file.dim > most_axes || file.problems > 1)) {
    refuse("-o ", path, ": ", ending, " holds one problem with at most ", most_axes,
           " coordinates and at least 2; write a table or .npy");
  }
}

void write_sites(io::OutputFile& output, const std::string& path, const DisperseRun& run) {
  const std::string ending = io::format_ending(path);
  if (names_geojson(ending)) return output.write(as_geojson(run, path));
  if (ending == ".wkt") return output.write(as_wkt(listed_sites(run.results[0])));
  const PointFile& file = run.file;
  // Every problem has as many rows; NaN stands for a maximum that it lacks.
  std::vector<std::vector<Site>> sites;
  Index each = 0;
  for (const Dispersion& result : run.results) {
    each = std::max(each, std::ssize(sites.emplace_back(listed_sites(result))));
  }
  const Index rows = file.problems * each;
  const auto entry = [&](Index row, Index column) {
    if (row % each >= std::ssize(sites[row / each])) return std::nan("");
    const Site& site = sites[row / each][row % each];
    if (column < file.dim) return site.x[column];
    // A first point in an empty region has no objective, and the table reader takes no infinity.
    return std::isfinite(site.objective) ? site.objective : std::nan("");
  };

  std::vector<double> values;
  if (ending == ".npy") {
    for (Index i = 0; i < rows * file.dim; ++i) values.push_back(entry(i / file.dim, i % file.dim));
    std::vector<Index> shape{each, file.dim};
    if (file.problems > 1) shape.insert(shape.begin(), file.problems);
    return io::write_npy<double>(output, shape, values);
  }
  std::vector<std::string> names = file.axis_names;
  names.emplace_back("objective");
  for (Index i = 0; i < rows * (file.dim + 1); ++i) values.push_back(entry(i % rows, i / rows));
  output.write(io::format_table(names, values, ending == ".tsv" ? '\t' : ','));
}

}  // namespace batchprox::cli
