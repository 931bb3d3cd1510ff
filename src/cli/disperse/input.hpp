// What `batchprox disperse` reads: the points, with their weights and names.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "batchprox/disperse.hpp"
#include "cli/command.hpp"
#include "io/tables/table.hpp"
#include "question/question.hpp"

namespace batchprox::cli {

// A table, GeoJSON or WKT, held whole; or a .npy file, read in parts; or no file, and no points.
class PointFile {
 public:
  explicit PointFile(Context& context);

  // Names the axes of a file that has no names for them, once `dim` is known.
  void name_axes();

  // Each refuses a bad value, and says where it is.
  [[nodiscard]] std::vector<double> coordinates(cluster::Span part) const;
  [[nodiscard]] std::vector<double> weights(cluster::Span part) const;

  // The name in the table, or else as "point 3", counted from 1. It also knows placed points.
  [[nodiscard]] std::string name_of(Index point) const;
  [[nodiscard]] bool has_names() const { return name_column_.has_value() || !names_.empty(); }
  [[nodiscard]] bool weighted() const { return !weight_source.empty(); }

  [[nodiscard]] bool is_table() const { return table_.has_value(); }
  // Of the points' file, or else of the polygon's.
  [[nodiscard]] int srid() const;
  [[nodiscard]] bool has_heights() const;
  // For messages: a point's line, or its place in the file.
  [[nodiscard]] std::string where(Index problem, Index point) const;

  question::Question question;
  std::string path;
  Index problems = 1;
  Index points = 0;
  Index dim = 0;
  std::vector<std::string> axis_names;
  std::string weight_source;  // For the summary; empty with no weights.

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
  Index first_axis_column_ = 0;
  std::optional<Index> name_column_;
  std::vector<std::string> names_;  // From the properties of GeoJSON.
};

}  // namespace batchprox::cli
