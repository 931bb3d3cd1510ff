// What a user asks of `disperse`, in the command line or in Python. A proof is worth nothing if it
// is about another problem, so a question that is probably not the one meant is refused, with the
// flag that overrules the refusal.
#pragma once

#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "batchprox/disperse.hpp"
#include "io/shapes/shapes.hpp"

namespace batchprox::question {

// What the user said. An option that is unset is left to the data.
struct Intent {
  std::optional<bool> geographic = {};
  std::optional<bool> scale = {};
  bool check = true;
  // Whether messages name Python's keywords, or else flags.
  bool keywords = false;

  // As "--no-scale" or "scale=False".
  [[nodiscard]] std::string word(std::string_view option, bool value) const;
};

struct Question {
  Intent intent;
  // The columns of the coordinates; none for an array or for shapes.
  std::vector<io::Column> axes = {};
  // Where the points, and a polygon, came from. Those of arrays and tables have only a name.
  io::ShapeSource points = {}, polygon = {};
  // For messages, the place of a point of a problem.
  std::function<std::string(Index problem, Index point)> where = {};

  [[nodiscard]] bool on_globe() const;
};

// The columns of a table or a frame that hold the coordinates: `selected`, or else those that the
// names suggest. On a map, east comes before north.
[[nodiscard]] std::vector<Index> choose_axes(const std::vector<io::Column>& columns,
                                             const std::optional<std::vector<Index>>& selected,
                                             std::optional<Index> weight_column,
                                             const Intent& intent, bool in_polygon);

// Takes the source of `shapes` for that of the points, and refuses one that has none.
void take_points(Question& question, const io::Shapes& shapes);

// Refuses options that contradict each other, and shapes that would be dropped or are in two
// coordinate systems. It needs no points.
void check_request(const Question& question, const Region& region, Index dim,
                   const DisperseOptions& options);

// Checks the request and every problem's points, and then solves. T is float or double.
template <class T>
[[nodiscard]] std::vector<Dispersion> answer(const Question& question, const Backend& backend,
                                             const PointSets<T>& sets, const Region& region,
                                             const DisperseOptions& options);

}  // namespace batchprox::question
