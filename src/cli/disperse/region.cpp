#include "cli/disperse/region.hpp"

#include <algorithm>
#include <cmath>

#include "core/check.hpp"
#include "io/shapes/shapes.hpp"
#include "io/text_file.hpp"

namespace batchprox::cli {
namespace {

using detail::refuse;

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

Box parse_box(std::string_view text, bool geographic, Index& dim) {
  Box box;
  for (std::size_t at = 0; at <= text.size();) {
    const std::string_view side = text.substr(at, text.find(',', at) - at);
    const auto range = parse_pair(side);
    if (!range) refuse("--box is \"", text, "\"; it must be LO:HI, or LO:HI,LO:HI,… for each axis");
    box.lower.push_back(range->first[0]);
    box.upper.push_back(range->second[0]);
    const bool may_wrap = geographic && at == 0;
    if (box.lower.back() > box.upper.back() && !may_wrap) {
      refuse("--box is empty: in ", side, ", LO must not be above HI");
    }
    at += side.size() + 1;
  }
  if (dim == 0) dim = std::ssize(box.lower);
  if (box.lower.size() != 1 && std::ssize(box.lower) != dim) {
    refuse("--box has ", box.lower.size(), " ranges, but the points have ",
           counted(dim, "coordinate"), "; give one range, or one for each");
  }
  return box;
}

Ball parse_ball(std::string_view text, Index& dim) {
  auto parts = parse_pair(text);
  if (!parts) refuse("--ball is \"", text, "\"; it must be C1,C2,…:R");
  if (dim == 0) dim = std::ssize(parts->first);
  if (parts->first.size() == 1) parts->first.resize(dim, parts->first[0]);
  if (std::ssize(parts->first) != dim) {
    refuse("--ball has a centre of ", parts->first.size(), " coordinates, but the points have ",
           dim);
  }
  return {parts->first, parts->second[0]};
}

Polytope read_polytope(Console& console, const std::string& path, Index& dim) {
  const auto check_width = [&](Index width) {
    if (dim == 0) dim = std::max<Index>(width - 1, 1);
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
  std::vector<Index> columns;
  for (Index k = 0; k < std::ssize(table.columns()); ++k) {
    if (table.columns()[k].kind != io::ColumnKind::empty) columns.push_back(k);
  }
  if (std::ssize(columns) > dim + 1) {
    std::erase_if(columns,
                  [&](Index k) { return table.columns()[k].kind == io::ColumnKind::text; });
  }
  check_width(std::ssize(columns));
  return {by_rows(table, columns, "a number of --polytope")};
}

Polygon read_polygon(Console& console, const std::string& path, question::Question& question) {
  if (io::is_npy_path(path)) {
    const io::NpyReader array(path);
    if (array.shape().size() != 2 || array.shape()[1] != 2 || array.type().is_complex()) {
      refuse("--polygon ", path, " has shape ", io::shape_text(array.shape()),
             "; it must be real, of shape (vertices, 2)");
    }
    return {io::polygons_of(array.read_all<double>())};
  }
  std::vector<std::string> notes;
  io::Shapes shapes =
      io::parse_polygons(io::read_shape_bytes(path), path, question.on_globe(), notes);
  for (const std::string& note : notes) console.note(note);
  question.polygon = shapes.source;
  return {std::move(shapes.polygons)};
}

}  // namespace

Region read_region(Context& context, const DisperseOptions& options, question::Question& question,
                   Index& dim) {
  const Arguments& arguments = context.arguments;
  arguments.at_most_one_of({"--box", "--ball", "--hull", "--polytope", "--polygon"});
  for (const std::string_view flag : {"--geographic", "--polygon"}) {
    if (!arguments.has(flag)) continue;
    if (dim != 0 && dim != 2) {
      refuse(flag, " needs two coordinates, and the points have ", dim,
             "; choose them with --columns");
    }
    dim = 2;
  }

  for (const std::string_view flag : {"--box", "--ball", "--polytope", "--polygon"}) {
    if (!arguments.has(flag)) continue;
    const std::string text = arguments.text(flag);
    Region region = flag == "--box"        ? Region(parse_box(text, options.geographic, dim))
                    : flag == "--ball"     ? Region(parse_ball(text, dim))
                    : flag == "--polytope" ? Region(read_polytope(context.console, text, dim))
                                           : Region(read_polygon(context.console, text, question));
    question::check_request(question, region, dim, options);
    try {
      // A batch of no problems checks only the region.
      static_cast<void>(disperse(Cpu{}, PointSets<double>{.problems = 0, .points = 1, .dim = dim},
                                 region, {.geographic = options.geographic}));
    } catch (const InvalidArgument& error) {
      refuse(flag, " ", text, ": ", error.what());
    }
    return region;
  }
  if (!arguments.has("POINTS") && !options.geographic) {
    refuse(
        "POINTS is required, unless --box, --ball, --polytope, --polygon or --geographic gives a "
        "region to place points in");
  }
  return arguments.has("--hull") ? Region(Hull{}) : Region(BoundingBox{.fitted = true});
}

std::vector<double> by_rows(const io::Table& table, const std::vector<Index>& columns,
                            std::string_view what) {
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

}  // namespace batchprox::cli
