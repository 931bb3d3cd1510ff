// Well-known text, as in OGC's Simple Features, with the SRID that PostGIS puts before it.
#include <fast_float/fast_float.h>

#include <algorithm>
#include <array>
#include <cctype>
#include <cmath>

#include "core/check.hpp"
#include "io/shapes/shapes.hpp"
#include "io/text_file.hpp"

namespace batchprox::io {
namespace {

enum class WktKind { point, points, line, lines, polygon, polygons, collection };
constexpr std::array<std::string_view, 7> wkt_names{
    "point",   "multipoint",   "linestring",        "multilinestring",
    "polygon", "multipolygon", "geometrycollection"};

class WktReader {
 public:
  WktReader(std::string_view text, std::string_view source) : text_(text), source_(source) {
    shapes_.source.name = source;
  }

  bool begins_geometry() { return kind().has_value() && (take('(') || take_word("empty")); }

  Shapes read() && {
    while (next() != end_of_text) {
      geometry(0);
      if (!take(';')) take(',');
    }
    return std::move(shapes_);
  }

 private:
  static constexpr int end_of_text = -1;

  [[noreturn]] void refuse_expecting(std::string_view wanted) {
    const std::string found = next() == end_of_text ? "the end" : excerpt(text_.substr(at_, 24));
    const std::size_t line_start = text_.substr(0, at_).find_last_of("\r\n") + 1;
    detail::refuse(source_, ", line ", line_number(text_, at_), ", character ",
                   at_ - line_start + 1, ": expected ", wanted, ", but found ", found);
  }

  // The next character that is not a space. A copy from a spreadsheet's cell brings quotes along.
  int next() {
    at_ = std::min(text_.find_first_not_of(" \t\r\n\"", at_), text_.size());
    return at_ < text_.size() ? static_cast<unsigned char>(text_[at_]) : end_of_text;
  }

  bool take(char mark) {
    if (next() != mark) return false;
    ++at_;
    return true;
  }

  bool take_word(std::string_view lower) {
    next();
    const auto same = [](char a, char b) {
      return std::tolower(static_cast<unsigned char>(a)) == b;
    };
    if (!std::ranges::equal(text_.substr(at_, lower.size()), lower, same)) return false;
    at_ += lower.size();
    return true;
  }

  std::optional<double> number() {
    take('+');
    double value = 0;
    const char* const first = text_.data() + at_;
    const auto [stop, error] = fast_float::from_chars(first, text_.data() + text_.size(), value);
    if (error != std::errc{}) return std::nullopt;
    at_ += stop - first;
    return value;
  }

  std::optional<WktKind> kind() {
    if (take_word("srid=")) {
      const std::optional<double> srid = number();
      if (!srid || !(std::abs(*srid) < 1e9) || !take(';')) return std::nullopt;
      shapes_.note_srid(static_cast<int>(*srid));
    }
    for (std::size_t k = 0; k < wkt_names.size(); ++k) {
      if (!take_word(wkt_names[k])) continue;
      const bool has_height = take_word("z");
      third_is_measure_ = take_word("m") && !has_height;
      return static_cast<WktKind>(k);
    }
    return std::nullopt;
  }

  // "EMPTY", or items in brackets with commas between them.
  template <class Item>
  void list(Item item) {
    if (take_word("empty")) return;
    if (!take('(')) refuse_expecting("\"(\"");
    do {
      item();
    } while (take(','));
    if (!take(')')) refuse_expecting("\",\" or \")\"");
  }

  // Returns how many numbers it has, of which the first two are kept.
  int position(std::vector<double>& to) {
    for (int axis = 0; axis < 2; ++axis) {
      const std::size_t start = at_;
      const std::optional<double> value = number();
      if (!value || !std::isfinite(*value)) {
        at_ = start;
        refuse_expecting("a finite number");
      }
      to.push_back(*value);
    }
    int count = 2;
    for (std::optional<double> more; count < 4 && (more = number()); ++count) {
      if (count == 2 && !third_is_measure_) shapes_.note_height(*more);
    }
    return count;
  }

  // A lost comma would otherwise turn a vertex into the height and measure of the one before.
  Shapes::Ring path() {
    Shapes::Ring vertices;
    int numbers = 0;
    list([&] {
      const std::size_t start = at_;
      const int count = position(vertices);
      if (numbers != 0 && count != numbers) {
        at_ = start;
        refuse_expecting(detail::message("a vertex of ", numbers, " numbers, like the first"));
      }
      numbers = count;
    });
    return vertices;
  }

  void line() { shapes_.source.lines += path().empty() ? 0 : 1; }

  void polygon() {
    Shapes::Part part;
    list([&] { part.push_back(path()); });
    if (!part.empty()) shapes_.polygons.push_back(std::move(part));
  }

  void points() {
    list([&] {
      if (take_word("empty")) return;
      const bool bracketed = take('(');
      position(shapes_.points);
      shapes_.properties.emplace_back();
      if (bracketed && !take(')')) refuse_expecting("\")\"");
    });
  }

  void geometry(int depth) {
    if (depth > max_shape_nesting) {
      detail::refuse(source_, " nests its collections more than ", max_shape_nesting, " deep");
    }
    const std::optional<WktKind> found = kind();
    if (!found) refuse_expecting("a geometry, such as POLYGON");
    switch (*found) {
      case WktKind::point:
      case WktKind::points:
        return points();
      case WktKind::line:
        return line();
      case WktKind::lines:
        return list([&] { line(); });
      case WktKind::polygon:
        return polygon();
      case WktKind::polygons:
        return list([&] { polygon(); });
      case WktKind::collection:
        return list([&] { geometry(depth + 1); });
    }
  }

  std::string_view text_, source_;
  std::size_t at_ = 0;
  bool third_is_measure_ = false;
  Shapes shapes_;
};

}  // namespace

bool is_wkt(std::string_view utf8) { return WktReader(utf8, {}).begins_geometry(); }

Shapes parse_wkt(std::string_view utf8, std::string_view source) {
  return WktReader(utf8, source).read();
}

}  // namespace batchprox::io
