// One problem in its domain's frame. All distances to the points, planar or on the globe, are taken
// here, with an index that spares a pass over them all.
#pragma once

#include "disperse/region/domain.hpp"

namespace batchprox::dispersion {

// Weighted points as the user gave them.
struct Input {
  Matrix points;
  Vector weights;
};

// Indices of points.
using Subset = std::span<const int>;

// A point's value at x is ωᵢ‖x − uᵢ‖², with the weights divided by the largest of the input.
class Instance {
 public:
  // There must be at least one point.
  Instance(Input input, const Domain& domain);

  // Adds a point in the user's coordinates.
  void add(Span user, double weight);

  [[nodiscard]] const Domain& domain() const { return *domain_; }
  [[nodiscard]] int dim() const { return domain_->dim(); }
  [[nodiscard]] int size() const { return static_cast<int>(all_.size()); }
  [[nodiscard]] Subset all() const { return all_; }
  // In the frame; on the globe, a direction in space.
  [[nodiscard]] Span point(int i) const { return points_[i]; }
  [[nodiscard]] double weight(int i) const { return weights_[i]; }

  struct Nearest {
    double value;     // The least of the points' values.
    double distance;  // To the point that has it.
    int point;
  };
  [[nodiscard]] Nearest nearest(Span x) const;
  [[nodiscard]] Nearest nearest(Span x, Subset among) const;

  // The objective is at most this all over the cell: the least of the points' largest values.
  [[nodiscard]] double corner_bound(const Cell& cell, Subset among) const;

  // On the globe, two arcs from one place sum to at most the long way round between their points.
  // This bound closes at once the whole ring of ties between two antipodes.
  [[nodiscard]] double pair_bound(Subset among) const;

  // Lists the points whose value is at most `level` somewhere in the cell.
  void list_near(const Cell& cell, double level, std::vector<int>& near) const;
  void list_near(const Cell& cell, double level, Subset among, std::vector<int>& near) const;

  // An objective in the user's units.
  [[nodiscard]] double to_user(double value) const;
  // A place in the user's coordinates, with its objective and its nearest points from the input.
  [[nodiscard]] Site site(Vector user) const;

  [[nodiscard]] TableShape shape() const;
  // The data of the search's `Tables`.
  template <class T>
  [[nodiscard]] std::vector<T> pack() const;

 private:
  void convert(int i);
  template <class Place>
  Nearest nearest_to(const Place& place, bool weighted) const;

  const Domain* domain_;
  Input input_;
  double weight_unit_;
  Matrix points_;
  Vector weights_;
  std::vector<int> all_;
  BoxTree tree_;
};

}  // namespace batchprox::dispersion
