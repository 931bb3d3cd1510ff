// Where to cut a cell in two.
#pragma once

#include "disperse/instance.hpp"

namespace batchprox::dispersion {

// For each axis, the middles of the bands that hold no point. On a grid every hole is an optimum
// that the proof must close. Cuts along these bands leave one cell around each point, which that
// point alone closes; cuts anywhere else split every hole into many cells.
class Clearings {
 public:
  explicit Clearings(const Instance& instance);

  // The clearing nearest to the cell's middle, if one is in its middle half; otherwise the middle.
  [[nodiscard]] double cut_of(const Cell& cell, int axis) const;

 private:
  std::vector<Vector> middles_;  // In rising order.
};

}  // namespace batchprox::dispersion
