#include "disperse/proof/maxima.hpp"

#include <algorithm>

#include "disperse/policy.hpp"
#include "disperse/proof/cell_tree.hpp"
#include "disperse/region/globe.hpp"

namespace batchprox::dispersion {
namespace {

// Tells the cells that can hold no local maximum, from the points that matter in them.
class MaximumFilter {
 public:
  explicit MaximumFilter(const Instance& instance)
      : instance_(instance), domain_(instance.domain()), away_{instance.dim()} {}

  bool operator()(const Cell& cell, std::vector<int>& near) {
    center_ = cell.center();
    if (!domain_.geographic) drop_hidden(cell, near);
    // Off the globe a maximum is a vertex, or else the global one of a ball.
    const Index faces_needed = domain_.geographic ? 0 : cell.dim() + 1 - std::ssize(near);
    if (faces_needed <= 0 && !has_ascent(cell, near)) return true;
    if (domain_.kind == RegionKind::hull && domain_.outline) {
      return faces_needed < 2 && may_rest_on_edge(*domain_.outline, cell, near);
    }
    return domain_.faces_meeting(cell) >= std::max<Index>(faces_needed, 1);
  }

 private:
  // Drops each point whose value is above that of the centre's nearest all over the cell. Their
  // difference is a sum of one parabola for each axis.
  void drop_hidden(const Cell& cell, std::vector<int>& near) const {
    const Instance::Nearest nearest = instance_.nearest(center_, near);
    const Span front = instance_.point(nearest.point);
    const double front_weight = instance_.weight(nearest.point);
    std::erase_if(near, [&](int i) {
      const Span point = instance_.point(i);
      const double weight = instance_.weight(i);
      double least = 0;
      for (int axis = 0; axis < cell.dim(); ++axis) {
        const auto excess = [&](double t) {
          return weight * square(t - point[axis]) - front_weight * square(t - front[axis]);
        };
        const double turn =
            weight > front_weight
                ? (weight * point[axis] - front_weight * front[axis]) / (weight - front_weight)
                : cell.lower[axis];
        least += std::min({excess(cell.lower[axis]), excess(cell.upper[axis]),
                           excess(std::clamp(turn, cell.lower[axis], cell.upper[axis]))});
      }
      const bool is_twin = i != nearest.point && std::ranges::equal(point, front);
      return is_twin || least > 1e-12 * nearest.value;
    });
  }

  // A maximum on an edge of a hull is pressed against it by a point farther in. A corner is itself
  // a point, and so no maximum.
  [[nodiscard]] bool may_rest_on_edge(const Outline& outline, const Cell& cell, Subset near) const {
    bool pressed = false;
    outline.for_each_meeting(cell, [&](const Outline::Edge& edge, const Segment&) {
      pressed = pressed || std::any_of(near.begin(), near.end(), [&](int i) {
                  return side_of(edge.from, edge.to, as_point(instance_.point(i))) > 0;
                });
    });
    return pressed;
  }

  // Whether one direction leads away from all the points, everywhere in the cell. On the globe it
  // stands for a rotation. Gilbert's steps toward the shortest mix of their directions look for it.
  bool has_ascent(const Cell& cell, Subset near) {
    away_.values.clear();
    if (domain_.geographic) {
      const globe::Tangent tangent(center_);
      for (const int i : near) away_.append(tangent.away_from(instance_.point(i)));
    } else {
      for (const int i : near) {
        away_.append(center_);
        add_scaled(away_[away_.size() - 1], -1, instance_.point(i));
      }
    }
    way_.assign(away_[0].begin(), away_[0].end());
    for (int step = 0; step < 2 * cell.dim(); ++step) {
      int worst = 0;
      for (int k = 1; k < away_.size(); ++k) {
        if (dot(way_, away_[k]) < dot(way_, away_[worst])) worst = k;
      }
      const double lead = dot(way_, away_[worst]);
      const double variation =
          domain_.geographic ? norm(way_) * globe::radius_of(cell)
                             : sum(way_.size(), [&](std::size_t k) {
                                 return std::abs(way_[k]) * (cell.upper[k] - cell.lower[k]) / 2;
                               });
      if (lead > variation * (1 + 1e-9) + 8 * epsilon * norm(way_)) return true;
      const double span = squared_distance(way_, away_[worst]);
      if (span == 0) break;
      const double share = std::min((dot(way_, way_) - lead) / span, 1.0);
      scale(way_, 1 - share);
      add_scaled(way_, share, away_[worst]);
    }
    return false;
  }

  const Instance& instance_;
  const Domain& domain_;
  Vector center_, way_;
  Matrix away_;
};

// The axis to split a cell on, or none if the objective has one shape all over it.
std::optional<int> unresolved_axis(const Domain& domain, const Cell& cell, double to_nearest) {
  int longest = 0;
  double most = 0;
  double total = 0;
  for (int axis = 0; axis < cell.dim(); ++axis) {
    const double share = domain.width_of(cell, axis) / domain.feature_size(axis, to_nearest);
    total += square(share / 2);
    longest = share > most ? axis : longest;
    most = std::max(most, share);
  }
  if (total > square(policy::listing_resolution(domain.kind, cell.dim(), domain.geographic)))
    return longest;
  return std::nullopt;
}

// Polishes from a small cell if the objective turns down on every side of it.
void try_summit(Model& model, const Cell& cell, Peaks& peaks) {
  const Domain& domain = model.instance().domain();
  const Vector center = cell.center();
  Cell around = cell;
  for (int axis = 0; axis < cell.dim(); ++axis) {
    around.lower[axis] -= cell.width(axis) / 2;
    around.upper[axis] += cell.width(axis) / 2;
  }
  const auto is_here = [&](const Peak& peak) { return around.meets(peak.x, peak.x); };
  if (std::any_of(peaks.all().begin(), peaks.all().end(), is_here)) return;
  domain.box.clamp(around.lower);
  domain.box.clamp(around.upper);

  ModelOptimum optimum = model.from_below(center, around);
  if (optimum.x.empty()) return;
  // On the globe a summit may be smooth, and a linear model then never turns down.
  for (int axis = 0; axis < cell.dim() && !domain.geographic; ++axis) {
    const double slack = 1e-12 * domain.units[axis];
    if (std::abs(optimum.x[axis] - center[axis]) > 0.99 * cell.width(axis) + slack) return;
  }
  if (!optimum.inside) model.geometry().project(optimum.x);
  peaks.add(polish(model, std::move(optimum.x), 4 * domain.radius_of(cell)));
}

}  // namespace

Index list_maxima(Model& model, Peaks& peaks, Index max_cells, ProgressReporter& progress) {
  const Instance& instance = model.instance();
  const auto floor = [&] { return peaks.full() ? peaks.all().back().value : 0; };
  CellTree tree(model, floor(), false, MaximumFilter(instance));
  while (tree.open_above(floor()) && tree.examined() + 2 <= max_cells) {
    progress.poll();
    std::optional<CellTree::Leaf> leaf = tree.pop(floor());
    if (!leaf) continue;
    if (leaf->optimum.x.empty()) {
      tree.bisect(std::move(*leaf), floor());
      continue;
    }
    const double to_nearest = std::max(instance.nearest(leaf->optimum.x, *leaf->points).distance,
                                       peaks.best().distance / 8);
    if (const auto axis = unresolved_axis(instance.domain(), leaf->cell, to_nearest)) {
      tree.bisect(std::move(*leaf), *axis, floor());
    } else {
      try_summit(model, leaf->cell, peaks);
    }
  }
  return tree.examined();
}

}  // namespace batchprox::dispersion
