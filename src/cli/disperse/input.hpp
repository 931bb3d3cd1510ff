// What `batchprox disperse` reads: the points, with their weights and names.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "batchprox/disperse.hpp"
#include "cli/command.hpp"
#include "disperse/advice.hpp"
#include "io/tables/table.hpp"

namespace batchprox::cli {

// A table, GeoJSON or WKT, held whole; or a .npy file, read in parts; or no file, and no points.
class PointFile {
 public:
  explicit PointFile(Context& context);

  // Names the axes of a file that has no names for them, once `dim` is known.
  void name_axes(bool geographic);

  // Each refuses a bad value, and says where it is.
  [[nodiscard]] std::vector<double> coordinates(cluster::Span part) const;
  [[nodiscard]] std::vector<double> weights(cluster::Span part) const;

  // The name in the table, or else as "point 3", counted from 1. It also knows placed points.
  [[nodiscard]] std::string name_of(Index point) const;
  [[nodiscard]] bool has_names() const { return name_column_.has_value() || !names_.empty(); }
  [[nodiscard]] bool weighted() const { return !weight_source.empty(); }

  std::string path;
  Index problems = 1;
  Index points = 0;
  Index dim = 0;
  std::vector<std::string> axis_names;
  dispersion::AxisNames axis_meaning = dispersion::AxisNames::silent;
  std::string weight_source;  // For the summary; empty with no weights.
  [[nodiscard]] bool is_table() const { return table_.has_value(); }

 private:
  void open_array(const Arguments& arguments);
  void open_table(Context& context, const io::Table& table);
  void open_shapes(Context& context);
  void open_weights(const Arguments& arguments);

  std::optional<io::Table> table_;
  std::optional<io::NpyReader> array_;
  std::optional<io::NpyReader> weight_array_;
  std::vector<double> coordinates_;
  std::vector<double> weights_;
  std::optional<Index> name_column_;
  std::vector<std::string> names_;  // From the properties of GeoJSON.
};

}  // namespace batchprox::cli
