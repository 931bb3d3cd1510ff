// From a good point to the exact local maximum above it.
#pragma once

#include "disperse/proof/model.hpp"

namespace batchprox::dispersion {

// A point of the region, in the frame.
struct Peak {
  Vector x;
  double value;
  double distance;  // To the point that sets the value.
  // False if the polish ran out of steps or of range, so that x may not be a local maximum.
  bool settled = true;
};

Peak peak_at(const Instance& instance, Vector x);

// The best distinct peaks seen, best first.
class Peaks {
 public:
  Peaks(const Domain& domain, Index capacity) : domain_(domain), capacity_(capacity) {}

  void add(Peak peak);
  [[nodiscard]] bool full() const { return std::ssize(peaks_) == capacity_; }
  [[nodiscard]] const Peak& best() const { return peaks_.front(); }
  [[nodiscard]] const std::vector<Peak>& all() const { return peaks_; }

 private:
  [[nodiscard]] bool are_same(const Peak& peak, Span x) const;

  const Domain& domain_;
  Index capacity_;
  std::vector<Peak> peaks_;
};

// Climbs from a point of the region by linear programs in a trust region. A local maximum is a
// vertex, where dim + 1 points and faces meet, and near one these steps are Newton's. It gives up
// once it is farther than `range` from x.
Peak polish(Model& model, Vector x, double range = infinity);

struct BallRelaxation {
  double bound;
  Vector x;
};

// On a ball, ‖x‖² ≤ R² makes every point's value linear and the problem convex. Its optimum bounds
// ours, and is ours if it lies on the sphere: the one kind of maximum that is not a vertex.
// `level` is a value that some point reaches.
BallRelaxation relax_ball(const Instance& instance, double level);

}  // namespace batchprox::dispersion
