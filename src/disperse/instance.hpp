// One problem in its domain's frame, with the largest weight 1.
#pragma once

#include "disperse/domain.hpp"

namespace batchprox::dispersion {

// Weighted points as the user gave them.
struct Input {
  Rows points;
  Vector weights;

  // x, in the user's coordinates, with its objective and its nearest points.
  [[nodiscard]] Site site(Vector x) const;
};

// Indices of points.
using Subset = std::span<const int>;

class Instance {
 public:
  Instance(const Input& input, const Domain& domain);

  [[nodiscard]] const Domain& domain() const { return *domain_; }
  [[nodiscard]] int dim() const { return points_.width; }
  [[nodiscard]] Subset all() const { return all_; }
  [[nodiscard]] Span point(int i) const { return points_[i]; }
  [[nodiscard]] double weight(int i) const { return weights_[i]; }

  struct Nearest {
    double value;     // min ωᵢ‖x − uᵢ‖²
    double distance;  // to that point
  };
  [[nodiscard]] Nearest nearest(Span x, Subset among) const;
  [[nodiscard]] Nearest nearest(Span x) const { return nearest(x, all_); }

  // An objective in the user's units.
  [[nodiscard]] double to_user(double value) const;

  [[nodiscard]] Layout layout() const;
  // The data of the search's `Tables`.
  template <class T>
  [[nodiscard]] std::vector<T> pack() const;

 private:
  const Domain* domain_;
  Rows points_;
  Vector weights_;
  double largest_weight_;
  std::vector<int> all_;
};

}  // namespace batchprox::dispersion
