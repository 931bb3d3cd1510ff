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

void Shapes::note_height(double height) {
  if (source.heights == Heights::none) {
    source.heights = Heights::level;
    first_height_ = height;
  }
  if (height != first_height_) source.heights = Heights::varied;
}

void Shapes::note_srid(int srid) {
  if (srid <= 0) return;  // PostGIS writes 0 or −1 for an unknown system.
  if (source.srid != 0 && source.srid != srid) {
    detail::refuse(source.name, " holds shapes of SRID ", source.srid, " and of SRID ", srid,
                   "; convert them to one coordinate system");
  }
  source.srid = srid;
}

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
  const std::string_view body = std::string_view(text.chars).substr(text.start());
  const std::size_t first = body.find_first_not_of(" \t\r\n");
  if (first == std::string_view::npos) return std::nullopt;
  const bool is_json = body[first] == '{' || body[first] == '[';
  if (!is_json && !is_wkt(body)) return std::nullopt;
  Shapes shapes = is_json ? parse_geojson(body, source) : parse_wkt(body, source);
  shapes.source.points = std::ssize(shapes.properties);
  shapes.source.polygons = std::ssize(shapes.polygons);
  return shapes;
}

Shapes parse_polygons(std::string bytes, const std::string& source, bool geographic,
                      std::vector<std::string>& notes) {
  if (std::optional<Shapes> shapes = parse_shapes(bytes, source)) {
    if (shapes->polygons.empty()) {
      detail::refuse(source, " holds no Polygon or MultiPolygon; lines and points enclose nothing");
    }
    return std::move(*shapes);
  }
  const Table table = Table::parse(std::move(bytes), source);
  notes.insert(notes.end(), table.notes().begin(), table.notes().end());
  Shapes shapes;
  shapes.polygons = polygons_of(table, source, geographic);
  shapes.source.name = source;
  return shapes;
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

void put_east_first(const std::vector<Column>& columns, std::vector<Index>& chosen) {
  if (chosen.size() != 2) return;
  const auto northness = [&](Index k) {
    const Column& column = columns[k];
    return 2 * (is_latitude(column) - is_longitude(column)) + is_y(column) - is_x(column);
  };
  if (northness(chosen[0]) > northness(chosen[1])) std::swap(chosen[0], chosen[1]);
}

}  // namespace batchprox::io
