#include "disperse/proof.hpp"

#include <algorithm>
#include <memory>

#include "disperse/policy.hpp"

namespace batchprox::dispersion {
namespace {

// In the frame, a cell narrower than this is all rounding.
constexpr double narrowest = 1e-13;

struct Node {
  Cell cell;
  ModelOptimum optimum;
  // Those that can be the nearest somewhere in the cell. These lists shrink with the cells, which
  // keeps time and memory nearly linear in the points; a list that does not shrink is shared.
  std::shared_ptr<const std::vector<int>> points;

  bool operator<(const Node& other) const { return optimum.bound < other.optimum.bound; }
};

// The open cells, highest bound first. A cell whose bound is at most `floor` is closed.
//
// A cell ignores the points whose value all over it is above `horizon`. That can only raise its
// bound, and changes nothing where the objective is below the horizon.
class Frontier {
 public:
  Frontier(Model& model, double floor, double horizon)
      : model_(model), instance_(model.instance()), horizon_(horizon) {
    const Subset all = instance_.all();
    Node whole;
    whole.optimum.bound = infinity;
    whole.points = std::make_shared<std::vector<int>>(all.begin(), all.end());
    examine(instance_.domain().box, whole, floor);
  }

  [[nodiscard]] bool open_above(double floor) const {
    return !heap_.empty() && heap_.front().optimum.bound > floor;
  }
  [[nodiscard]] Index examined() const { return examined_; }
  [[nodiscard]] double bound() const {
    return heap_.empty() ? closed_ : std::max(closed_, heap_.front().optimum.bound);
  }

  Node pop() {
    std::pop_heap(heap_.begin(), heap_.end());
    Node node = std::move(heap_.back());
    heap_.pop_back();
    return node;
  }

  void split(Node node, int axis, double at, double floor) {
    if (node.optimum.bound <= floor || node.cell.width(axis) < narrowest) {
      return close(node.optimum.bound);
    }
    Cell below = node.cell;
    below.upper[axis] = node.cell.lower[axis] = at;
    examine(std::move(below), node, floor);
    examine(node.cell, node, floor);
  }

  void bisect(Node node, double floor) {
    const int axis = node.cell.widest_axis();
    const double middle = node.cell.lower[axis] + node.cell.width(axis) / 2;
    split(std::move(node), axis, middle, floor);
  }

 private:
  void close(double bound) { closed_ = std::max(closed_, bound); }

  void examine(Cell cell, const Node& parent, double floor) {
    ++examined_;
    const double corner = corner_bound(instance_, cell, *parent.points);
    const double bound = std::min(corner, parent.optimum.bound);
    if (bound <= floor) return close(bound);

    near_.clear();
    for (const int i : *parent.points) {
      const double least = instance_.weight(i) * cell.squared_nearest(instance_.point(i));
      if (least <= std::min(corner, horizon_)) near_.push_back(i);
    }
    if (near_.empty()) near_ = *parent.points;
    ModelOptimum optimum = model_.from_above(cell, near_, floor);
    optimum.bound = std::min(optimum.bound, bound);
    if (optimum.bound <= floor) return close(optimum.bound);

    const bool shrank = 8 * near_.size() < 7 * parent.points->size();
    heap_.push_back({std::move(cell), std::move(optimum),
                     shrank ? std::make_shared<std::vector<int>>(near_) : parent.points});
    std::push_heap(heap_.begin(), heap_.end());
  }

  Model& model_;
  const Instance& instance_;
  double horizon_;
  std::vector<Node> heap_;
  std::vector<int> near_;
  double closed_ = 0;
  Index examined_ = 0;
};

// The model is exact at a cell's corners, so cutting through its optimum, on the axis where it errs
// most, closes a maximum in a few cuts where bisection needs dozens.
void branch(Frontier& frontier, Node node, double floor) {
  const Cell& cell = node.cell;
  const Vector& x = node.optimum.x;
  int axis = 0;
  double largest_error = 0;
  for (int k = 0; k < cell.dim(); ++k) {
    const double error = (x[k] - cell.lower[k]) * (cell.upper[k] - x[k]);
    if (error > largest_error) {
      largest_error = error;
      axis = k;
    }
  }
  if (!node.optimum.inside || largest_error <= square(narrowest)) {
    return frontier.bisect(std::move(node), floor);
  }
  const double margin = cell.width(axis) / 16;
  const double at = std::clamp(x[axis], cell.lower[axis] + margin, cell.upper[axis] - margin);
  frontier.split(std::move(node), axis, at, floor);
}

// Polishes from the node's optimum if that is better than the best peak.
void try_optimum(Model& model, const Node& node, Peaks& peaks) {
  const Instance& instance = model.instance();
  const double to_beat = peaks.best().value * (1 + 1e-12);
  Vector x = node.optimum.x;
  if (!node.optimum.inside) model.geometry().project(x);
  if (instance.nearest(x, *node.points).value > to_beat && instance.nearest(x).value > to_beat) {
    peaks.add(polish(model, std::move(x)));
  }
}

// Polishes from a small cell if the objective turns down on every side of it.
void try_summit(Model& model, const Node& node, Peaks& peaks) {
  const Vector center = node.cell.center();
  const double reach = node.cell.width(node.cell.widest_axis());
  const Cell around = neighbourhood(model.instance().domain(), center, reach);
  ModelOptimum optimum = model.from_below(center, around, *node.points);
  if (optimum.x.empty() || peaks.has_near(optimum.x, reach)) return;
  for (int axis = 0; axis < around.dim(); ++axis) {
    if (std::abs(optimum.x[axis] - center[axis]) > 0.99 * reach) return;
  }
  if (!optimum.inside) model.geometry().project(optimum.x);
  peaks.add(polish(model, std::move(optimum.x)));
}

}  // namespace

double corner_bound(const Instance& instance, const Cell& cell, Subset points) {
  double bound = infinity;
  for (const int i : points) {
    bound = std::min(bound, instance.weight(i) * cell.squared_farthest(instance.point(i)));
  }
  return bound;
}

Proof prove(Model& model, Peaks& peaks, double tol, Index max_cells, Pulse& pulse) {
  const auto floor = [&] { return peaks.best().value * (1 + tol); };
  Proof proof{infinity, 0};
  // It begins again if the best peak comes near the horizon, as it may after a very poor search.
  while (true) {
    const double horizon = policy::horizon * peaks.best().value;
    const auto outgrown = [&] { return 2 * peaks.best().value > horizon; };
    const Index budget = max_cells - proof.cells;
    Frontier frontier(model, floor(), horizon);
    while (frontier.open_above(floor()) && frontier.examined() + 2 <= budget && !outgrown()) {
      pulse.advance(0);
      Node node = frontier.pop();
      try_optimum(model, node, peaks);
      branch(frontier, std::move(node), floor());
    }
    proof = {std::min(proof.bound, frontier.bound()), proof.cells + frontier.examined()};
    if (!outgrown() || proof.cells >= max_cells) return proof;
  }
}

Index survey(Model& model, Peaks& peaks, Index max_cells, Pulse& pulse) {
  const Instance& instance = model.instance();
  const auto floor = [&] { return peaks.full() ? peaks.all().back().value : 0; };
  Frontier frontier(model, floor(), policy::horizon * peaks.best().value);
  while (frontier.open_above(floor()) && frontier.examined() + 2 <= max_cells) {
    pulse.advance(0);
    Node node = frontier.pop();
    const Index walls = std::ssize(*node.points) + instance.domain().faces_meeting(node.cell);
    if (walls <= instance.dim()) continue;  // Too few for a vertex.

    const double distance = instance.nearest(node.optimum.x, *node.points).distance;
    const double resolution =
        policy::survey_resolution(instance.dim()) * std::max(distance, peaks.best().distance / 8);
    if (node.cell.squared_half_diagonal() > square(resolution)) {
      frontier.bisect(std::move(node), floor());
    } else {
      try_summit(model, node, peaks);
    }
  }
  return frontier.examined();
}

}  // namespace batchprox::dispersion
