#include "cli/disperse_input.hpp"

#include <algorithm>
#include <cmath>

#include "batchprox/detail/math.hpp"
#include "cli/table_flags.hpp"
#include "core/check.hpp"
#include "io/column_choice.hpp"

namespace batchprox::cli {
namespace {

using detail::message;
using detail::refuse;
using io::ColumnKind;
using Columns = std::vector<Index>;

template <class Wanted>
Columns filter(const io::Table& table, Columns columns, Wanted wanted) {
  std::erase_if(columns, [&](Index k) { return !wanted(table.columns()[k]); });
  return columns;
}

Columns filled_columns(const io::Table& table, std::optional<Index> except = {}) {
  Columns columns;
  for (Index k = 0; k < std::ssize(table.columns()); ++k) {
    if (k != except && table.columns()[k].kind != ColumnKind::empty) columns.push_back(k);
  }
  return columns;
}

// The column that --weights names, unless it gives numbers. A whole number is a position if that
// column is not needed as a coordinate.
std::optional<Index> find_weight_column(const io::Table& table, const Arguments& arguments) {
  const std::string text = arguments.text("--weights");
  if (!arguments.has("--weights") || io::is_npy_path(text)) return std::nullopt;
  const auto numbers = parse_numbers(text);
  if (!numbers) return table.find(text, "--weights");
  const bool whole = text.find_first_not_of("0123456789") == std::string::npos;
  const double position = numbers->front();
  if (!whole || position < 1 || position > static_cast<double>(table.columns().size())) {
    return std::nullopt;
  }
  const auto column = static_cast<Index>(position) - 1;
  const Columns coordinates = arguments.has("--columns")
                                  ? table.select(arguments.text("--columns"), "--columns")
                                  : io::guess_coordinates(table.columns(), {});
  const bool spare = std::count(coordinates.begin(), coordinates.end(), column) == 0 ||
                     (!arguments.has("--columns") && coordinates.size() > 2);
  return spare ? std::optional(column) : std::nullopt;
}

// The columns' values row by row. Refuses a missing one.
std::vector<double> by_rows(const io::Table& table, const Columns& columns, std::string_view what) {
  const std::vector<double> values = table.numbers(columns);
  std::vector<double> rows;
  rows.reserve(values.size());
  for (Index row = 0; row < table.rows(); ++row) {
    for (Index k = 0; k < std::ssize(columns); ++k) {
      rows.push_back(values[k * table.rows() + row]);
      if (std::isnan(rows.back())) refuse(table.where(row, columns[k]), ": ", what, " is missing");
    }
  }
  return rows;
}

void note_columns(Console& console, const io::Table& table, const Columns& used,
                  const Columns& others) {
  std::string unused;
  for (const Index k : others) {
    const io::Column& column = table.columns()[k];
    if (column.kind == ColumnKind::text || std::count(used.begin(), used.end(), k) > 0) continue;
    unused += (unused.empty() ? "" : ", ") + column.name;
  }
  if (!unused.empty()) {
    console.note(message("not used: ", unused, ". --columns and --weights choose the columns"));
  }
}

// "A:B" as two lists of numbers.
std::optional<std::pair<std::vector<double>, std::vector<double>>> parse_pair(
    std::string_view text) {
  const std::size_t colon = text.find(':');
  if (colon == std::string_view::npos) return std::nullopt;
  auto first = parse_numbers(text.substr(0, colon));
  auto second = parse_numbers(text.substr(colon + 1));
  if (!first || !second || second->size() != 1) return std::nullopt;
  return std::pair(std::move(*first), std::move(*second));
}

Box parse_box(std::string_view text, Index dim) {
  Box box;
  for (std::size_t at = 0; at <= text.size();) {
    const std::string_view side = text.substr(at, text.find(',', at) - at);
    const auto range = parse_pair(side);
    if (!range) refuse("--box is \"", text, "\"; it must be LO:HI, or LO:HI,LO:HI,… for each axis");
    box.lower.push_back(range->first[0]);
    box.upper.push_back(range->second[0]);
    if (box.lower.back() > box.upper.back()) {
      refuse("--box is empty: in ", side, ", LO must not be above HI");
    }
    at += side.size() + 1;
  }
  if (box.lower.size() != 1 && std::ssize(box.lower) != dim) {
    refuse("--box has ", box.lower.size(), " ranges, but the points have ",
           counted(dim, "coordinate"), "; give one range, or one for each");
  }
  return box;
}

Ball parse_ball(std::string_view text, Index dim) {
  auto parts = parse_pair(text);
  if (!parts) refuse("--ball is \"", text, "\"; it must be C1,C2,…:R");
  if (parts->first.size() == 1) parts->first.resize(dim, parts->first[0]);
  if (std::ssize(parts->first) != dim) {
    refuse("--ball has a centre of ", parts->first.size(), " coordinates, but the points have ",
           dim);
  }
  return {parts->first, parts->second[0]};
}

Polytope read_polytope(Console& console, const std::string& path, Index dim) {
  const auto check_width = [&](Index width) {
    if (width == dim + 1) return;
    refuse("--polytope ", path, " has ", counted(width, "column"), "; for points with ",
           counted(dim, "coordinate"), " it must have ", dim + 1, ": a row a, b for each a·x ≤ b");
  };
  if (io::is_npy_path(path)) {
    const io::NpyReader array(path);
    check_width(array.shape().size() == 2 && !array.type().is_complex() ? array.shape()[1] : 0);
    return {array.read_all<double>()};
  }
  const io::Table table = io::Table::read(path);
  for (const std::string& note : table.notes()) console.note(note);
  Columns columns = filled_columns(table);
  if (std::ssize(columns) > dim + 1) {
    columns = filter(table, columns, [](auto& c) { return c.kind != ColumnKind::text; });
  }
  check_width(std::ssize(columns));
  return {by_rows(table, columns, "a number of --polytope")};
}

}  // namespace

PointFile::PointFile(Context& context) : path(context.arguments.text("POINTS")) {
  if (io::is_npy_path(path)) {
    open_array(context.arguments);
  } else {
    open_table(context, table_.emplace(io::Table::read(path, table_options(context.arguments))));
  }
  if (!weighted()) open_weights(context.arguments);
}

void PointFile::open_array(const Arguments& arguments) {
  for (const std::string_view flag : {"--columns", "--names"}) {
    if (arguments.has(flag)) refuse(flag, " is for tables, and ", path, " is a .npy file");
  }
  const io::NpyReader& array = array_.emplace(path);
  const std::vector<Index>& shape = array.shape();
  if (array.type().is_complex() || shape.size() < 2 || shape.size() > 3 || array.size() == 0) {
    refuse(path, " holds ", array.type().name(), " of shape ", io::shape_text(shape),
           "; it must be real and not empty, of shape (points, dim) or (problems, points, dim)");
  }
  problems = shape.size() == 3 ? shape[0] : 1;
  points = shape[shape.size() - 2];
  dim = shape.back();
  // The library refuses more axes than this.
  for (Index axis = 1; axis <= std::min(dim, max_disperse_dim); ++axis) {
    axis_names.push_back(message("x", axis));
  }
}

void PointFile::open_table(Context& context, const io::Table& table) {
  const Arguments& arguments = context.arguments;
  for (const std::string& note : table.notes()) context.console.note(note);
  const std::optional<Index> weight_column = find_weight_column(table, arguments);
  const Columns columns = arguments.has("--columns")
                              ? table.select(arguments.text("--columns"), "--columns")
                              : io::guess_coordinates(table.columns(), weight_column);
  if (columns.empty()) refuse(path, " has no column of coordinates; name them with --columns");
  Columns others = filled_columns(table, weight_column);
  if (!arguments.has("--columns")) note_columns(context.console, table, columns, others);

  points = table.rows();
  dim = std::ssize(columns);
  table_coordinates_ = by_rows(table, columns, "a coordinate");
  for (const Index k : columns) axis_names.push_back(table.columns()[k].name);
  if (io::are_angles(table.columns(), columns)) {
    context.console.warn(
        "the columns look like latitude and longitude, but distances are planar; project the "
        "points first, as to UTM");
  }

  std::erase_if(others, [&](Index k) { return std::count(columns.begin(), columns.end(), k) > 0; });
  for (const ColumnKind kind : {ColumnKind::index, ColumnKind::text}) {
    const Columns labels = filter(table, others, [&](auto& c) { return c.kind == kind; });
    if (!labels.empty()) name_column_ = labels[0];
  }
  if (arguments.has("--names")) name_column_ = table.find(arguments.text("--names"), "--names");

  if (!weight_column) return;
  weight_source = table.columns()[*weight_column].name;
  table_weights_ = by_rows(table, {*weight_column}, "a weight");
  for (Index row = 0; row < points; ++row) {
    if (table_weights_[row] > 0) continue;
    refuse(table.where(row, *weight_column), ": the weight is ", table_weights_[row],
           "; it must be positive");
  }
}

void PointFile::open_weights(const Arguments& arguments) {
  weight_array_ = arguments.array("--weights");
  if (!weight_array_) return;
  const Index size = weight_array_->size();
  const std::string text = arguments.text("--weights");
  weight_source = size == 1 || io::is_npy_path(text) ? text : "the list given";
  const std::vector<Index>& shape = weight_array_->shape();
  if (size != 1 && ((size != points && size != problems * points) || shape.back() != points)) {
    refuse("--weights has shape ", io::shape_text(shape),
           "; it must have one value for each of the ", counted(points, "point"),
           problems > 1 ? ", or a row of those for each problem" : "");
  }
}

std::vector<double> PointFile::coordinates(cluster::Span part) const {
  if (!array_) return table_coordinates_;
  std::vector<double> values(part.count * points * dim);
  array_->read(part.first * points * dim, values);
  for (Index i = 0; i < std::ssize(values); ++i) {
    if (std::isfinite(values[i])) continue;
    refuse(path, "[", problems > 1 ? message(part.first + i / dim / points, ", ") : "",
           i / dim % points, ", ", i % dim, "] is ", values[i], "; a coordinate must be finite");
  }
  return values;
}

std::vector<double> PointFile::weights(cluster::Span part) const {
  if (!weight_array_) return table_weights_;
  const Index size = weight_array_->size();
  const Index first = size > points ? part.first * points : 0;
  std::vector<double> values(size > points ? part.count * points : size);
  weight_array_->read(first, values);
  for (Index i = 0; i < std::ssize(values); ++i) {
    if (detail::is_positive_finite(values[i])) continue;
    refuse("--weights has ", values[i], " for point ", i % points + 1,
           size > points ? message(" of problem ", (first + i) / points + 1) : "",
           "; a weight must be finite and positive");
  }
  if (size == 1) values.resize(points, values[0]);
  return values;
}

std::string PointFile::name_of(Index point) const {
  if (point >= points) return message("placed ", point - points + 1);
  const std::string name = table_ && name_column_ ? table_->text(point, *name_column_) : "";
  return name.empty() ? message("point ", point + 1) : name;
}

Region read_region(Context& context, Index dim) {
  const Arguments& arguments = context.arguments;
  arguments.at_most_one_of({"--box", "--ball", "--hull", "--polytope"});
  if (arguments.has("--hull")) return Hull{};
  for (const std::string_view flag : {"--box", "--ball", "--polytope"}) {
    if (!arguments.has(flag)) continue;
    const std::string text = arguments.text(flag);
    Region region = flag == "--box"    ? Region(parse_box(text, dim))
                    : flag == "--ball" ? Region(parse_ball(text, dim))
                                       : Region(read_polytope(context.console, text, dim));
    try {
      // A batch of no problems checks only the region.
      static_cast<void>(
          disperse(Cpu{}, PointSets<double>{.problems = 0, .points = 1, .dim = dim}, region));
    } catch (const InvalidArgument& error) {
      refuse(flag, " ", text, ": ", error.what());
    }
    return region;
  }
  return BoundingBox{};
}

}  // namespace batchprox::cli
