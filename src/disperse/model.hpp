// The problem on one cell, made linear.
//
// With y = x − o, each ωᵢ‖x − uᵢ‖² is linear but for the term ωᵢ‖y‖². Putting 0 for ‖y‖² gives a
// model from below, exact at o: the polish climbs it. Putting its largest value on the cell gives a
// model from above, exact at the corners: the proof bounds with it.
#pragma once

#include "disperse/instance.hpp"
#include "disperse/simplex.hpp"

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
  ModelOptimum from_below(Span origin, const Cell& cell, Subset points);
  // It stops early once the bound is at most `cutoff`.
  ModelOptimum from_above(const Cell& cell, Subset points, double cutoff);

  [[nodiscard]] const Instance& instance() const { return instance_; }
  [[nodiscard]] Geometry& geometry() { return geometry_; }

 private:
  // A point's model: plain, or with ‖x‖² ≤ R², which holds on a ball, in place of the bound on
  // ‖y‖².
  struct Piece {
    int point;
    bool spherical;
    bool operator==(const Piece&) const = default;
  };
  struct Low {
    double value;
    int point;
  };

  ModelOptimum maximise(const Cell& cell, Subset points, double cutoff);
  void begin(const Cell& cell, bool with_vertices);
  bool choose_pieces(Span x, double level, Subset points);
  void add_piece(Piece piece);
  void add_cut(Span cut);
  void add_vertex_rows();
  [[nodiscard]] Vector solution(const Cell& cell) const;

  const Instance& instance_;
  const Domain& domain_;
  Geometry geometry_;
  Simplex program_;

  Vector origin_;
  double lift_ = 0;  // What stands for ‖y‖².
  // The program's variables are y / length_, then (level − base_) / height_, then for a hull the
  // share of each vertex.
  double length_ = 1, base_ = 0, height_ = 1;
  std::vector<Piece> pieces_;
  std::vector<Low> low_;
  Cell bounds_;
  Vector row_, cost_;
};

}  // namespace batchprox::dispersion
