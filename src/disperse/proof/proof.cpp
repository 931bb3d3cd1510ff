#include "disperse/proof/proof.hpp"

#include <algorithm>

namespace batchprox::dispersion {
namespace {

// The model is exact at a cell's corners, so cutting through its optimum, on the axis where it errs
// most, closes a maximum in a few cuts where bisection needs dozens.
void branch(CellTree& tree, CellTree::Leaf leaf, double floor) {
  const Cell& cell = leaf.cell;
  const Vector& x = leaf.optimum.x;
  int axis = 0;
  double largest_error = 0;
  for (int k = 0; k < cell.dim(); ++k) {
    const double error = (x[k] - cell.lower[k]) * (cell.upper[k] - x[k]);
    if (error > largest_error) {
      largest_error = error;
      axis = k;
    }
  }
  if (largest_error <= square(CellTree::narrowest)) return tree.bisect(std::move(leaf), floor);
  const double margin = cell.width(axis) / 16;
  const double at = std::clamp(x[axis], cell.lower[axis] + margin, cell.upper[axis] - margin);
  tree.split(std::move(leaf), axis, at, floor);
}

// Polishes from the leaf's optimum if that is better than the best peak.
void try_optimum(Model& model, const CellTree::Leaf& leaf, Peaks& peaks) {
  const Instance& instance = model.instance();
  const double to_beat = peaks.best().value * (1 + 1e-12);
  Vector x = leaf.optimum.x;
  if (!leaf.optimum.inside) model.geometry().project(x);
  if (instance.nearest(x, *leaf.points).value > to_beat && instance.nearest(x).value > to_beat) {
    peaks.add(polish(model, std::move(x)));
  }
}

}  // namespace

void prove(Model& model, CellTree& tree, Peaks& peaks, double tol, Index max_cells,
           ProgressReporter& progress) {
  const auto floor = [&] { return peaks.best().value * (1 + tol); };
  while (tree.open_above(floor()) && tree.examined() + 2 <= max_cells) {
    progress.poll();
    std::optional<CellTree::Leaf> leaf = tree.pop(floor());
    if (!leaf) {
      ++max_cells;  // Bringing the old cells up to date must not use up those for new ones.
      continue;
    }
    const bool solved = !leaf->optimum.x.empty();
    if (solved) try_optimum(model, *leaf, peaks);
    if (solved && leaf->optimum.inside && !model.instance().domain().geographic) {
      branch(tree, std::move(*leaf), floor());
    } else {
      tree.bisect(std::move(*leaf), floor());
    }
  }
}

}  // namespace batchprox::dispersion
