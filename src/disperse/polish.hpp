// From a good point to the exact local maximum above it.
#pragma once

#include "disperse/model.hpp"

namespace batchprox::dispersion {

// A point of the region, in the frame.
struct Peak {
  Vector x;
  double value;
  double distance;  // To the point that sets the value.
  // False if the polish ran out of steps, so that x may not be a local maximum.
  bool settled = true;
};

Peak peak_at(const Instance& instance, Vector x);

// The best distinct peaks seen, best first.
class Peaks {
 public:
  // Peaks closer than `separation` times their distance are the same.
  Peaks(Index capacity, double separation) : capacity_(capacity), separation_(separation) {}

  void add(Peak peak);
  [[nodiscard]] bool has_near(Span x, double distance) const;
  [[nodiscard]] bool full() const { return std::ssize(peaks_) == capacity_; }
  [[nodiscard]] const Peak& best() const { return peaks_.front(); }
  [[nodiscard]] const std::vector<Peak>& all() const { return peaks_; }

 private:
  Index capacity_;
  double separation_;
  std::vector<Peak> peaks_;
};

// The part of the domain's box within `reach` of x on every axis.
Cell neighbourhood(const Domain& domain, Span x, double reach);

// Climbs from a point of the region by linear programs in a trust region. A local maximum is a
// vertex, where dim + 1 points and faces meet, and near one these steps are Newton's.
Peak polish(Model& model, Vector x);

struct BallRelaxation {
  double bound;
  Vector x;
};

// On a ball, ‖x‖² ≤ R² makes every point's value linear and the problem convex. Its optimum bounds
// ours, and is ours if it lies on the sphere: the one kind of maximum that is not a vertex.
// `level` is a value that some point reaches.
BallRelaxation relax_ball(const Instance& instance, double level);

}  // namespace batchprox::dispersion
