// Polygons and points from GeoJSON, WKT and tables of vertices.
// Every fault is an InvalidArgument that names the source and the place in it.
#pragma once

#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "io/tables/table.hpp"

namespace batchprox::io {

inline constexpr Index max_shape_bytes = Index{256} << 20;
// Of collections within collections.
inline constexpr int max_shape_nesting = 32;

enum class Heights { none, level, varied };

// What a file of shapes holds, and what it says of itself.
struct ShapeSource {
  std::string name;
  int srid = 0;  // The EPSG code of its coordinate system, or 0 if it names none.
  Index points = 0, lines = 0, polygons = 0;
  Heights heights = Heights::none;
};

// Lines and heights are only noted in `source`, and measures are dropped.
struct Shapes {
  using Ring = std::vector<double>;  // x₀, y₀, x₁, y₁, …
  using Part = std::vector<Ring>;    // An outline, and then its holes.
  using Properties = std::map<std::string, std::string>;

  std::vector<Part> polygons;
  std::vector<double> points;
  std::vector<Properties> properties;  // For each point: its feature's numbers and texts.
  ShapeSource source;

  // For the readers.
  void note_height(double height);
  void note_srid(int srid);

 private:
  double first_height_ = 0;
};

// Whether a path ends as those of GeoJSON and WKT do.
[[nodiscard]] bool is_shapes_path(std::string_view path);
[[nodiscard]] std::string read_shape_bytes(const std::filesystem::path& path);

[[nodiscard]] Shapes parse_geojson(std::string_view utf8, std::string_view source);

[[nodiscard]] bool is_wkt(std::string_view utf8);
// Several geometries may follow each other.
[[nodiscard]] Shapes parse_wkt(std::string_view utf8, std::string_view source);

// GeoJSON or WKT in any encoding, told by how it begins; none if it is neither.
[[nodiscard]] std::optional<Shapes> parse_shapes(std::string bytes, std::string_view source);

// A ring ends where it comes back to its first vertex, or where a column such as "ring" or "part"
// changes. It is a hole if it lies within an earlier part, and no "part" column says otherwise.
[[nodiscard]] std::vector<Shapes::Part> polygons_of(const Table& table, std::string_view source,
                                                    bool geographic);
// The same, for x₀, y₀, x₁, y₁, … alone.
[[nodiscard]] std::vector<Shapes::Part> polygons_of(const std::vector<double>& vertices);

// The polygons of shapes or of a table. Refuses a source that has none. The table's notes are
// added.
[[nodiscard]] Shapes parse_polygons(std::string bytes, const std::string& source, bool geographic,
                                    std::vector<std::string>& notes);

// The two columns named as longitude and latitude, or as x and y, in that order; or else none.
// `geographic` says which pair to take from a table that has both.
[[nodiscard]] std::vector<Index> map_columns(const std::vector<Column>& columns, bool geographic);
// Swaps two columns whose names put the northward one first.
void put_east_first(const std::vector<Column>& columns, std::vector<Index>& chosen);

}  // namespace batchprox::io
