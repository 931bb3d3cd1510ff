// GeoJSON, as in RFC 7946.
#include <charconv>
#include <nlohmann/json.hpp>

#include "core/check.hpp"
#include "io/shapes/shapes.hpp"
#include "io/text_file.hpp"

namespace batchprox::io {
namespace {

using Json = nlohmann::json;

// The way from the document to a value, as "features[2].geometry". It is spelled out only on a
// fault.
struct JsonPath {
  const JsonPath* parent = nullptr;
  std::string_view key = {};
  std::size_t index = 0;  // If there is no key.

  [[nodiscard]] std::string str() const {
    if (parent == nullptr) return {};
    const std::string above = parent->str();
    if (key.empty()) return detail::message(above, "[", index, "]");
    return detail::message(above, above.empty() ? "" : ".", key);
  }
};

class GeoJsonReader {
 public:
  explicit GeoJsonReader(std::string_view source) : source_(source) {
    shapes_.source.name = source;
  }

  Shapes read(const Json& document) && {
    // Some tools save a bare list of features.
    const JsonPath root;
    if (document.is_array()) {
      for_each(document, root, [&](const Json& item, const JsonPath& at) { object(item, at, 1); });
    } else {
      object(document, root, 0);
    }
    return std::move(shapes_);
  }

 private:
  [[noreturn]] void refuse(const JsonPath& path, std::string_view fault) const {
    detail::refuse(source_, ": ", path.parent == nullptr ? "the document" : path.str(), " ", fault);
  }

  template <class Visit>
  void for_each(const Json& list, const JsonPath& path, Visit visit) const {
    if (!list.is_array()) refuse(path, "must be a list");
    for (std::size_t i = 0; i < list.size(); ++i) visit(list[i], JsonPath{&path, {}, i});
  }

  void position(const Json& value, const JsonPath& path, std::vector<double>& to) {
    if (!value.is_array() || value.size() < 2 || !value[0].is_number() || !value[1].is_number()) {
      refuse(path, "must be a position: a list of two numbers");
    }
    to.insert(to.end(), {value[0].get<double>(), value[1].get<double>()});
    if (value.size() > 2 && value[2].is_number()) shapes_.note_height(value[2].get<double>());
  }

  void point(const Json& value, const JsonPath& path) {
    position(value, path, shapes_.points);
    shapes_.properties.push_back(properties_);
  }

  void polygon(const Json& rings, const JsonPath& path) {
    Shapes::Part part;
    for_each(rings, path, [&](const Json& ring, const JsonPath& ring_path) {
      Shapes::Ring& vertices = part.emplace_back();
      for_each(ring, ring_path,
               [&](const Json& vertex, const JsonPath& at) { position(vertex, at, vertices); });
    });
    if (!part.empty()) shapes_.polygons.push_back(std::move(part));
  }

  void read_properties(const Json& feature) {
    const auto found = feature.find("properties");
    if (found == feature.end() || !found->is_object()) return;
    for (const auto& [name, value] : found->get_ref<const Json::object_t&>()) {
      if (value.is_string()) properties_[name] = value.get<std::string>();
      if (value.is_number()) properties_[name] = detail::to_text(value.get<double>());
    }
  }

  // Before RFC 7946, a name such as "urn:ogc:def:crs:EPSG::32633" gave the system. GDAL still
  // writes it.
  void read_crs(const Json& value) {
    const Json* name = &value;
    for (const char* key : {"crs", "properties", "name"}) {
      const auto found = name->find(key);
      if (found == name->end()) return;
      name = &*found;
    }
    if (!name->is_string()) return;
    const auto& text = name->get_ref<const std::string&>();
    int srid = text.ends_with("CRS84") ? 4326 : 0;
    std::from_chars(text.data() + (text.find_last_of(":/") + 1), text.data() + text.size(), srid);
    shapes_.note_srid(srid);
  }

  void object(const Json& value, const JsonPath& path, int depth) {
    if (depth > max_shape_nesting) {
      detail::refuse(source_, " nests its collections more than ", max_shape_nesting, " deep");
    }
    const auto type_member = value.find("type");
    if (type_member == value.end() || !type_member->is_string()) {
      refuse(path, "must be a GeoJSON object, with a \"type\"");
    }
    const auto& type = type_member->get_ref<const std::string&>();
    read_crs(value);
    const bool collection = type == "FeatureCollection" || type == "GeometryCollection";
    const bool geometry = type == "Point" || type == "MultiPoint" || type == "Polygon" ||
                          type == "MultiPolygon" || type == "LineString" ||
                          type == "MultiLineString";
    if (!collection && !geometry && type != "Feature") {
      refuse(path, "has the type " + excerpt(type) + ", which is not GeoJSON's");
    }
    const char* const key = geometry                      ? "coordinates"
                            : !collection                 ? "geometry"
                            : type == "FeatureCollection" ? "features"
                                                          : "geometries";
    const JsonPath inner{&path, key};
    const auto member = value.find(key);
    if (member == value.end()) refuse(inner, "is missing");
    if (member->is_null() || (member->is_array() && member->empty())) return;

    if (collection) {
      for_each(*member, inner,
               [&](const Json& item, const JsonPath& at) { object(item, at, depth + 1); });
    } else if (type == "Feature") {
      read_properties(value);
      object(*member, inner, depth + 1);
      properties_.clear();
    } else if (type == "Point") {
      point(*member, inner);
    } else if (type == "MultiPoint") {
      for_each(*member, inner, [&](const Json& item, const JsonPath& at) { point(item, at); });
    } else if (type == "Polygon") {
      polygon(*member, inner);
    } else if (type == "MultiPolygon") {
      for_each(*member, inner, [&](const Json& item, const JsonPath& at) { polygon(item, at); });
    } else {
      ++shapes_.source.lines;
    }
  }

  std::string_view source_;
  Shapes shapes_;
  Shapes::Properties properties_;  // Of the feature being read.
};

}  // namespace

Shapes parse_geojson(std::string_view utf8, std::string_view source) {
  Json document;
  try {
    document = Json::parse(utf8, nullptr, true, /*ignore_comments=*/true);
  } catch (const Json::exception& error) {
    // The library's message begins with its own code, and may end in a long quotation.
    std::string_view fault = error.what();
    fault.remove_prefix(fault.find("] ") + 2);
    detail::refuse(source, " is not valid JSON: ",
                   fault.substr(0, std::min<std::size_t>(fault.find("; last read"), 200)));
  }
  return GeoJsonReader(source).read(document);
}

}  // namespace batchprox::io
