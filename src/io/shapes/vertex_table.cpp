// Polygons from a list of vertices.
#include <algorithm>
#include <cmath>
#include <utility>

#include "core/check.hpp"
#include "io/shapes/shapes.hpp"
#include "io/tables/column_choice.hpp"

namespace batchprox::io {
namespace {

using Ring = Shapes::Ring;

// What the table's other columns say of a vertex.
struct Labels {
  std::string part, ring;
  bool operator==(const Labels&) const = default;
};

// Sorts rings into outlines and their holes.
class PartList {
 public:
  void add(Ring ring, const std::string& label) {
    Bounds bounds{.label = label};
    for (std::size_t i = 0; i < ring.size(); ++i) {
      bounds.low[i % 2] = std::min(bounds.low[i % 2], ring[i]);
      bounds.high[i % 2] = std::max(bounds.high[i % 2], ring[i]);
    }
    for (std::size_t k = parts_.size(); k-- > 0;) {
      if (bounds_[k].holds(bounds) && encloses(parts_[k], ring)) {
        return parts_[k].push_back(std::move(ring));
      }
    }
    parts_.push_back({std::move(ring)});
    bounds_.push_back(std::move(bounds));
  }

  std::vector<Shapes::Part> take() && { return std::move(parts_); }

 private:
  struct Bounds {
    double low[2] = {HUGE_VAL, HUGE_VAL};
    double high[2] = {-HUGE_VAL, -HUGE_VAL};
    std::string label;

    [[nodiscard]] bool holds(const Bounds& other) const {
      return low[0] <= other.low[0] && low[1] <= other.low[1] && high[0] >= other.high[0] &&
             high[1] >= other.high[1] && label == other.label;
    }
  };

  static bool contains(const Shapes::Part& part, double x, double y) {
    bool inside = false;
    for (const Ring& ring : part) {
      for (std::size_t i = 0, j = ring.size() - 2; i < ring.size(); j = i, i += 2) {
        if ((ring[i + 1] > y) == (ring[j + 1] > y)) continue;
        const double share = (y - ring[i + 1]) / (ring[j + 1] - ring[i + 1]);
        inside ^= x < ring[i] + share * (ring[j] - ring[i]);
      }
    }
    return inside;
  }

  // A neighbour shares some edges with the part, so several are tried.
  static bool encloses(const Shapes::Part& part, const Ring& ring) {
    for (std::size_t i = 0; i + 3 < ring.size(); i += 2 + ring.size() / 32 * 2) {
      if (!contains(part, (ring[i] + ring[i + 2]) / 2, (ring[i + 1] + ring[i + 3]) / 2))
        return false;
    }
    return true;
  }

  std::vector<Shapes::Part> parts_;
  std::vector<Bounds> bounds_;
};

std::vector<Shapes::Part> split_rings(const std::vector<double>& vertices,
                                      const std::vector<Labels>& labels) {
  PartList parts;
  Ring ring;
  for (std::size_t k = 0, count = vertices.size() / 2; k < count; ++k) {
    ring.insert(ring.end(), {vertices[2 * k], vertices[2 * k + 1]});
    const auto is_first = [&](std::size_t row) {
      return row < count && vertices[2 * row] == ring[0] && vertices[2 * row + 1] == ring[1];
    };
    const bool closed = ring.size() > 6 && is_first(k) && !is_first(k + 1);
    if (closed || k + 1 == count || labels[k] != labels[k + 1]) {
      parts.add(std::exchange(ring, {}), labels[k].part);
    }
  }
  return std::move(parts).take();
}

}  // namespace

std::vector<Shapes::Part> polygons_of(const std::vector<double>& vertices) {
  return split_rings(vertices, std::vector<Labels>(vertices.size() / 2));
}

std::vector<Shapes::Part> polygons_of(const Table& table, std::string_view source,
                                      bool geographic) {
  const Index rows = table.rows();
  std::vector<Labels> labels(rows);
  std::vector<Index> chosen = map_columns(table.columns(), geographic);
  const bool named = !chosen.empty();
  if (!named) chosen = guess_coordinates(table.columns(), {});

  for (Index c = 0; c < std::ssize(table.columns()); ++c) {
    const Column& column = table.columns()[c];
    const bool of_part = has_word(column, {"part", "polygon", "poly", "feature", "island"});
    if (!of_part && !has_word(column, {"ring", "hole", "piece", "group", "id", "name"})) continue;
    if (!named) std::erase(chosen, c);
    std::vector<std::string> cells;
    Index changes = 0;
    for (Index row = 0; row < rows; ++row) {
      cells.push_back(table.text(row, c));
      changes += row > 0 && cells[row] != cells[row - 1];
    }
    if (3 * changes >= rows) continue;  // It names the vertices, not the rings.
    for (Index row = 0; row < rows; ++row) {
      (of_part ? labels[row].part : labels[row].ring) += cells[row] + '\n';
    }
  }
  if (chosen.size() != 2) {
    detail::refuse(source, " is neither GeoJSON nor WKT, and as a table of vertices it has ",
                   chosen.size(), " columns of coordinates; name two of them x and y");
  }
  put_east_first(table.columns(), chosen);

  const std::vector<double> values = table.numbers(chosen);
  std::vector<double> vertices(values.size());
  for (Index i = 0; i < 2 * rows; ++i) {
    vertices[i] = values[i % 2 * rows + i / 2];
    if (std::isnan(vertices[i])) {
      detail::refuse(table.where(i / 2, chosen[i % 2]), ": a coordinate is missing");
    }
  }
  return split_rings(vertices, labels);
}

}  // namespace batchprox::io
