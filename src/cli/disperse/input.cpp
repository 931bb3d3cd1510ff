#include "cli/disperse/input.hpp"

#include <algorithm>
#include <cmath>

#include "batchprox/detail/math.hpp"
#include "cli/disperse/region.hpp"
#include "cli/table_flags.hpp"
#include "core/check.hpp"
#include "io/shapes/shapes.hpp"
#include "io/tables/column_choice.hpp"
#include "io/text_file.hpp"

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

question::Intent read_intent(const Arguments& arguments) {
  const auto said = [&](std::string_view yes, std::string_view no) -> std::optional<bool> {
    arguments.at_most_one_of({yes, no});
    if (!arguments.has(yes) && !arguments.has(no)) return std::nullopt;
    return arguments.has(yes);
  };
  return {.geographic = said("--geographic", "--no-geographic"),
          .scale = said("--scale", "--no-scale"),
          .check = !arguments.has("--no-check")};
}

// A property of every point, by its name in any letter case. Empty where a point lacks it.
std::vector<std::string> property(const io::Shapes& shapes, std::string_view name) {
  const std::string wanted = io::lower_case(name);
  std::vector<std::string> values;
  for (const io::Shapes::Properties& properties : shapes.properties) {
    auto found = properties.find(std::string(name));
    if (found == properties.end()) {
      found = std::ranges::find(properties, wanted,
                                [](auto& one) { return io::lower_case(one.first); });
    }
    values.push_back(found == properties.end() ? "" : found->second);
  }
  return values;
}

}  // namespace

PointFile::PointFile(Context& context)
    : question{read_intent(context.arguments)}, path(context.arguments.text("POINTS")) {
  if (!context.arguments.has("POINTS")) {
    for (const std::string_view flag : {"--columns", "--weights", "--names"}) {
      if (context.arguments.has(flag)) refuse(flag, " needs POINTS");
    }
  } else if (io::is_shapes_path(path)) {
    open_shapes(context);
  } else if (io::is_npy_path(path)) {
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
}

void PointFile::name_axes() {
  if (!axis_names.empty()) return;
  if (question.on_globe()) {
    axis_names = {"longitude", "latitude"};
    return;
  }
  // The library refuses more axes than this.
  for (Index axis = 1; axis <= std::min(dim, max_disperse_dim); ++axis) {
    axis_names.push_back(message("x", axis));
  }
}

void PointFile::open_shapes(Context& context) {
  const Arguments& arguments = context.arguments;
  if (arguments.has("--columns")) refuse("--columns is for tables, and ", path, " is not one");
  std::optional<io::Shapes> shapes = io::parse_shapes(io::read_shape_bytes(path), path);
  if (!shapes) {
    return open_table(context, table_.emplace(io::Table::read(path, table_options(arguments))));
  }
  question::take_points(question, *shapes);
  coordinates_ = shapes->points;
  dim = 2;
  points = std::ssize(coordinates_) / 2;

  names_ = property(*shapes, arguments.has("--names") ? arguments.text("--names") : "name");
  if (std::ranges::count(names_, "") == points) names_.clear();
  if (names_.empty() && arguments.has("--names")) {
    refuse("--names: no point of ", path, " has the property ",
           io::excerpt(arguments.text("--names")));
  }
  const std::string text = arguments.text("--weights");
  if (text.empty() || io::is_npy_path(text) || parse_numbers(text)) return;
  weight_source = text;
  for (const std::string& cell : property(*shapes, text)) {
    const auto number = parse_numbers(cell);
    if (!number || number->size() != 1 || !detail::is_positive_finite(number->front())) {
      refuse("--weights: the property ", io::excerpt(text), " of point ", weights_.size() + 1,
             " of ", path, " is ", cell.empty() ? "missing" : io::excerpt(cell),
             "; it must be a positive number");
    }
    weights_.push_back(number->front());
  }
}

void PointFile::open_table(Context& context, const io::Table& table) {
  const Arguments& arguments = context.arguments;
  for (const std::string& note : table.notes()) context.console.note(note);
  const std::optional<Index> weight_column = find_weight_column(table, arguments);
  std::optional<Columns> selected;
  if (arguments.has("--columns")) selected = table.select(arguments.text("--columns"), "--columns");
  const Columns columns = question::choose_axes(table.columns(), selected, weight_column,
                                                question.intent, arguments.has("--polygon"));
  if (columns.empty()) refuse(path, " has no column of coordinates; name them with --columns");
  Columns others = filled_columns(table, weight_column);
  if (!selected) note_columns(context.console, table, columns, others);

  points = table.rows();
  dim = std::ssize(columns);
  coordinates_ = by_rows(table, columns, "a coordinate");
  first_axis_column_ = columns[0];
  for (const Index k : columns) {
    axis_names.push_back(question.axes.emplace_back(table.columns()[k]).name);
  }
  for (Index row = 0, rows = dim == 2 && question.on_globe() ? points : 0; row < rows; ++row) {
    const double latitude = coordinates_[2 * row + 1];
    if (std::abs(latitude) <= 90) continue;
    refuse(table.where(row, columns[1]), ": the latitude is ", latitude,
           "; it must be within ±90 degrees. ",
           io::is_latitude(question.axes[1])
               ? "Remove a row that has no place, or give --no-geographic if these are not degrees"
               : message("If the latitude comes first, give --columns ", columns[1] + 1, ",",
                         columns[0] + 1));
  }

  std::erase_if(others, [&](Index k) { return std::count(columns.begin(), columns.end(), k) > 0; });
  for (const ColumnKind kind : {ColumnKind::index, ColumnKind::text}) {
    const Columns labels = filter(table, others, [&](auto& c) { return c.kind == kind; });
    if (!labels.empty()) name_column_ = labels[0];
  }
  if (arguments.has("--names")) name_column_ = table.find(arguments.text("--names"), "--names");

  if (!weight_column) return;
  weight_source = table.columns()[*weight_column].name;
  weights_ = by_rows(table, {*weight_column}, "a weight");
  for (Index row = 0; row < points; ++row) {
    if (weights_[row] > 0) continue;
    refuse(table.where(row, *weight_column), ": the weight is ", weights_[row],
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
  if (!array_) return coordinates_;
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
  if (!weight_array_) return weights_;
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

int PointFile::srid() const {
  return question.points.srid != 0 ? question.points.srid : question.polygon.srid;
}

bool PointFile::has_heights() const {
  return question.points.heights != io::Heights::none ||
         question.polygon.heights != io::Heights::none;
}

std::string PointFile::where(Index problem, Index point) const {
  if (table_) return table_->where(point, first_axis_column_);
  if (!array_) return message(path, ", point ", point + 1);
  return message(path, "[", problems > 1 ? message(problem, ", ") : "", point, "]");
}

std::string PointFile::name_of(Index point) const {
  if (point >= points) return message("placed ", point - points + 1);
  const std::string name = table_ && name_column_ ? table_->text(point, *name_column_)
                           : names_.empty()       ? ""
                                                  : names_[point];
  return name.empty() ? message("point ", point + 1) : name;
}

}  // namespace batchprox::cli
