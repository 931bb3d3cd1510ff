// The problem on one cell, made linear.
//
// With y = x − o, each ωᵢ‖x − uᵢ‖² is linear but for the term ωᵢ‖y‖². Putting 0 for ‖y‖² gives a
// model from below, exact at o: the polish climbs it. Putting its largest value on the cell gives a
// model from above, exact at the corners: the proof bounds with it.
//
// On the globe a squared arc θ² curves no more than a squared distance in the plane, so the same
// bound holds along great circles, and θ times the bend of a path that is straight in degrees
// extends it to those. The model from below is there only a tangent.
#pragma once

#include "disperse/instance.hpp"
#include "disperse/region/geometry.hpp"
#include "disperse/region/linear_program.hpp"

namespace batchprox::dispersion {

struct ModelOptimum {
  // No point of the region within the cell has a larger model; −∞ if there is no such point.
  double bound = -infinity;
  Vector x = {};
  // Whether x is in the region. A curved region is only known by a few of its tangent planes.
  bool inside = false;
};

// Maximises min over the points of their models. For one thread.
class Model {
 public:
  explicit Model(const Instance& instance);

  // The model that touches the objective at `origin`.
  ModelOptimum from_below(Span origin, const Cell& cell);
  // It stops early once the bound is at most `cutoff`.
  ModelOptimum from_above(const Cell& cell, Subset points, double cutoff);

  [[nodiscard]] const Instance& instance() const { return instance_; }
  [[nodiscard]] Geometry& geometry() { return geometry_; }

 private:
  // The model of points_[slot]: plain, or with ‖x‖² ≤ R², which holds on a ball, in place of the
  // bound on ‖y‖².
  struct Plane {
    int slot;
    bool spherical = false;
    bool operator==(const Plane&) const = default;
  };
  struct Low {
    double value;
    int slot;
  };

  void linearise_on_globe(double radius, double bend);
  [[nodiscard]] double value_at(int slot, Span x, double shift) const;
  [[nodiscard]] double shift_at(Span x) const { return lift_ - squared_distance(x, origin_); }
  double write_plane(Plane plane);

  ModelOptimum maximise(const Cell& cell, double cutoff);
  ModelOptimum maximise_on_outline(const Cell& cell);
  void maximise_along(const Segment& segment, ModelOptimum& best);
  void begin(const Cell& cell, bool with_vertices);
  bool choose_planes(Span x, double level);
  void add_plane(Plane plane);
  void add_cut(Span cut);
  void add_vertex_rows();
  [[nodiscard]] Vector solution(const Cell& cell) const;

  const Instance& instance_;
  const Domain& domain_;
  Geometry geometry_;
  LinearProgram program_;

  Vector origin_;
  double lift_ = 0;  // What stands for ‖y‖².
  Subset points_;
  std::vector<int> near_;
  Matrix tangents_{3};  // On the globe, each point's model: its two slopes, and its value at o.
  // The program's variables are y / lengths_, then (level − base_) / height_, then for a hull the
  // share of each vertex.
  Vector lengths_;
  double base_ = 0, height_ = 1;
  std::vector<Plane> planes_;
  std::vector<Low> low_;
  std::vector<Point> lines_;
  Cell bounds_;
  Vector row_, cost_;
};

}  // namespace batchprox::dispersion
