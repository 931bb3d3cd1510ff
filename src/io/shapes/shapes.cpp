#include "io/shapes/shapes.hpp"

#include <algorithm>

#include "core/check.hpp"
#include "io/file_format.hpp"
#include "io/gzip.hpp"
#include "io/tables/column_choice.hpp"
#include "io/text_file.hpp"

namespace batchprox::io {
namespace {

bool is_x(const Column& column) { return has_word(column, {"x", "east", "easting"}); }
bool is_y(const Column& column) { return has_word(column, {"y", "north", "northing"}); }

}  // namespace

bool is_shapes_path(std::string_view path) {
  const std::string ending = format_ending(path);
  return ending == ".geojson" || ending == ".json" || ending == ".wkt";
}

// GeoJSON often stands on one line, so a table's limits on a line do not apply.
std::string read_shape_bytes(const std::filesystem::path& path) {
  InputStream file(path.string(), max_shape_bytes);
  std::string bytes;
  for (bool more = true; more;) more = file.append_to(bytes, std::size_t{1} << 18);
  return bytes;
}

std::optional<Shapes> parse_shapes(std::string bytes, std::string_view source) {
  if (std::ssize(bytes) > max_shape_bytes) {
    detail::refuse(source, " is larger than ", max_shape_bytes >> 20, " MiB; simplify its shapes");
  }
  const Text text = decode(std::move(bytes), source);
  const std::string_view body = std::string_view(text.utf8).substr(text.start());
  const std::size_t first = body.find_first_not_of(" \t\r\n");
  if (first == std::string_view::npos) return std::nullopt;
  if (body[first] == '{' || body[first] == '[') return parse_geojson(body, source);
  if (is_wkt(body)) return parse_wkt(body, source);
  return std::nullopt;
}

std::vector<Shapes::Part> parse_polygons(std::string bytes, const std::string& source,
                                         bool geographic, std::vector<std::string>& notes) {
  if (std::optional<Shapes> shapes = parse_shapes(bytes, source)) {
    if (shapes->polygons.empty()) {
      detail::refuse(source, " holds no Polygon or MultiPolygon; lines and points enclose nothing");
    }
    return std::move(shapes->polygons);
  }
  const Table table = Table::parse(std::move(bytes), source);
  notes.insert(notes.end(), table.notes().begin(), table.notes().end());
  return polygons_of(table, source, geographic);
}

std::vector<Index> map_columns(const std::vector<Column>& columns, bool geographic) {
  const auto pair_of = [&](auto is_east, auto is_north) -> std::vector<Index> {
    if (std::ranges::count_if(columns, is_east) != 1 ||
        std::ranges::count_if(columns, is_north) != 1) {
      return {};
    }
    const Index east = std::ranges::find_if(columns, is_east) - columns.begin();
    const Index north = std::ranges::find_if(columns, is_north) - columns.begin();
    return east == north ? std::vector<Index>{} : std::vector{east, north};
  };
  const std::vector<Index> angles = pair_of(is_longitude, is_latitude);
  const std::vector<Index> planar = pair_of(is_x, is_y);
  return planar.empty() || (geographic && !angles.empty()) ? angles : planar;
}

bool may_be_angles(const std::vector<Column>& columns, const std::vector<Index>& chosen) {
  return std::ranges::all_of(chosen, [&](Index k) {
    const Column& column = columns[k];
    const bool planar_unit =
        !column.unit.empty() && !column.unit.starts_with("deg") && column.unit != "°";
    return !column.named || (has_word(column, {"x", "y"}) && !planar_unit);
  });
}

void put_east_first(const std::vector<Column>& columns, std::vector<Index>& chosen) {
  if (chosen.size() != 2) return;
  const auto northness = [&](Index k) {
    const Column& column = columns[k];
    return 2 * (is_latitude(column) - is_longitude(column)) + is_y(column) - is_x(column);
  };
  if (northness(chosen[0]) > northness(chosen[1])) std::swap(chosen[0], chosen[1]);
}

}  // namespace batchprox::io
