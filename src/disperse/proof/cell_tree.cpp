#include "disperse/proof/cell_tree.hpp"

#include <algorithm>

#include "disperse/policy.hpp"

namespace batchprox::dispersion {

CellTree::CellTree(Model& model, double floor, bool lasting, Filter filter)
    : model_(model),
      instance_(model.instance()),
      clearings_(instance_),
      lasting_(lasting),
      filter_(std::move(filter)) {
  examine({instance_.domain().box, {infinity}}, floor);
}

void CellTree::reopen() {
  for (Leaf& leaf : std::exchange(too_narrow_, {})) keep(std::move(leaf), -infinity);
  closed_ = 0;
}

std::optional<CellTree::Leaf> CellTree::pop(double floor) {
  std::pop_heap(heap_.begin(), heap_.end());
  Leaf leaf = std::move(leaves_[free_slots_.emplace_back(heap_.back().slot)]);
  heap_.pop_back();
  if (is_current(leaf)) return leaf;
  leaf.points = nullptr;
  examine(std::move(leaf), floor);
  return std::nullopt;
}

bool CellTree::is_current(const Leaf& leaf) {
  if (leaf.points_known == instance_.size()) return true;
  if (leaf.optimum.x.empty()) return false;
  instance_.list_near(leaf.cell, leaf.optimum.bound, near_);
  return std::all_of(near_.begin(), near_.end(), [&](int i) { return i < leaf.points_known; });
}

void CellTree::split(Leaf leaf, int axis, double at, double floor) {
  if (leaf.optimum.bound <= floor) return keep(std::move(leaf), floor);
  if (leaf.cell.width(axis) < narrowest * instance_.domain().units[axis]) {
    closed_ = std::max(closed_, leaf.optimum.bound);
    if (lasting_) too_narrow_.push_back(std::move(leaf));
    return;
  }
  Leaf below{leaf.cell, {leaf.optimum.bound}, leaf.points};
  below.cell.upper[axis] = leaf.cell.lower[axis] = at;
  examine(std::move(below), floor);
  examine(std::move(leaf), floor);
}

void CellTree::bisect(Leaf leaf, int axis, double floor) {
  const double at = clearings_.cut_of(leaf.cell, axis);
  split(std::move(leaf), axis, at, floor);
}

void CellTree::bisect(Leaf leaf, double floor) {
  const Domain& domain = instance_.domain();
  const int axis = domain.geographic ? domain.width_of(leaf.cell, 1) > domain.width_of(leaf.cell, 0)
                                     : leaf.cell.widest_axis();
  bisect(std::move(leaf), axis, floor);
}

// The leaf comes with a bound and a list that hold for a cell around it.
void CellTree::examine(Leaf leaf, double floor) {
  ++examined_;
  leaf.optimum.x.clear();
  leaf.points_known = instance_.size();
  const std::optional<Outline>& outline = instance_.domain().outline;
  if (outline && !leaf.points && !outline->meets(leaf.cell)) return;
  if (!list_points(leaf, floor)) return keep(std::move(leaf), floor);
  if (filter_ && !filter_(leaf.cell, near_)) return;

  // A lasting cell will be needed in the end, so its program is solved to the end.
  const double cutoff = lasting_ ? -infinity : floor;
  const bool paired = instance_.domain().geographic && std::ssize(near_) <= policy::most_paired;
  const double bound =
      std::min(leaf.optimum.bound, paired ? instance_.pair_bound(near_) : infinity);
  if (outline && filter_ && floor == 0) {
    // No bound could close the cell, and the outline tells whether it is in the region.
    if (!outline->meets(leaf.cell)) return;
    leaf.optimum = {bound, leaf.cell.center()};
  } else {
    leaf.optimum = model_.from_above(leaf.cell, near_, cutoff);
  }
  if (leaf.optimum.x.empty()) return;
  leaf.optimum.bound = std::min(leaf.optimum.bound, bound);
  if (leaf.optimum.bound > cutoff && (!leaf.points || 8 * near_.size() < 7 * leaf.points->size())) {
    leaf.points = std::make_shared<std::vector<int>>(near_);
  }
  keep(std::move(leaf), floor);
}

// Lowers the leaf's bound by single points. Unless that closes it, or it is coarse, lists the
// points that matter and returns true. Leaving a point out could only raise a bound.
bool CellTree::list_points(Leaf& leaf, double floor) {
  const Cell& cell = leaf.cell;
  double& bound = leaf.optimum.bound;
  const bool indexed =
      instance_.dim() <= policy::low_dim && instance_.size() > policy::few_points(instance_.dim());
  if (leaf.points || !indexed) {
    const Subset among = leaf.points ? Subset(*leaf.points) : instance_.all();
    bound = std::min(bound, instance_.corner_bound(cell, among));
    if (bound <= floor) return false;
    instance_.list_near(cell, bound, among, near_);
    if (near_.empty()) near_.push_back(among[0]);
    return true;
  }
  const Instance::Nearest nearest = instance_.nearest(cell.center());
  bound = std::min(bound, instance_.corner_bound(cell, {&nearest.point, 1}));
  if (bound <= floor ||
      instance_.domain().radius_of(cell) > policy::coarse_cell * nearest.distance) {
    return false;
  }
  instance_.list_near(cell, bound, near_);
  if (near_.empty()) near_.push_back(nearest.point);
  return true;
}

void CellTree::keep(Leaf leaf, double floor) {
  if (leaf.optimum.bound <= floor && !lasting_) {
    closed_ = std::max(closed_, leaf.optimum.bound);
    return;
  }
  if (free_slots_.empty()) {
    free_slots_.push_back(leaves_.size());
    leaves_.emplace_back();
  }
  heap_.push_back({leaf.optimum.bound, free_slots_.back()});
  leaves_[free_slots_.back()] = std::move(leaf);
  free_slots_.pop_back();
  std::push_heap(heap_.begin(), heap_.end());
}

}  // namespace batchprox::dispersion
