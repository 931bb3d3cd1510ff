// The boundary of a planar region, indexed for the questions that the solver asks.
#pragma once

#include <functional>
#include <optional>

#include "disperse/region/box_tree.hpp"
#include "disperse/region/planar.hpp"

namespace batchprox::dispersion {

class Outline {
 public:
  struct Edge : Segment {
    Point before;  // The vertex before `from`.
    int ring;
  };

  // The region lies to the left of every edge: outlines run anticlockwise, and holes clockwise.
  explicit Outline(const std::vector<Ring>& rings);

  [[nodiscard]] const std::vector<Edge>& edges() const { return edges_; }

  // Calls visit(edge) on each edge whose bounding box meets the box from `lower` to `upper`.
  template <class Visit>
  void for_each_near(const Point& lower, const Point& upper, const Visit& visit) const {
    const auto gap = [&](Span low, Span high, double /*weight*/) {
      const bool apart =
          low[0] > upper[0] || high[0] < lower[0] || low[1] > upper[1] || high[1] < lower[1];
      return apart ? 1.0 : 0.0;
    };
    tree_.search(gap, 0.0, [&](int j) {
      if (gap(lower_[j], upper_[j], 1) == 0) visit(edges_[j]);
    });
  }

  // Calls visit(edge, its part within the cell) on each edge that meets the cell.
  void for_each_meeting(const Cell& cell,
                        const std::function<void(const Edge&, const Segment&)>& visit) const;
  [[nodiscard]] int count_meeting(const Cell& cell) const;
  // False only if the cell holds no point of the region.
  [[nodiscard]] bool meets(const Cell& cell) const;

  // How often the rings wind around x, without the one that is `skipped`; none if x is on one.
  [[nodiscard]] std::optional<int> winding(const Point& x, int skipped = -1) const;
  // It is exact, and the boundary counts as inside.
  [[nodiscard]] bool contains(Span x) const { return winding(as_point(x)) != 0; }

  // Replaces x by the nearest point of the region.
  void project(std::span<double> x) const;

 private:
  std::vector<Edge> edges_;
  Matrix lower_{2}, upper_{2};
  BoxTree tree_;
};

}  // namespace batchprox::dispersion
