#include "disperse/instance.hpp"

#include <algorithm>
#include <numeric>

#include "core/check.hpp"

namespace batchprox::dispersion {
namespace {

// Within this, squares and their products stay in range.
constexpr double widest_ratio = 1e75;
// A point holds x in place if its value is within this share of the objective.
constexpr double holding_tolerance = 1e-6;

}  // namespace

Site Input::site(Vector x) const {
  const int count = points.size();
  double objective = infinity;
  double closest = infinity;
  for (int i = 0; i < count; ++i) {
    const double squared = squared_distance(x, points[i]);
    objective = std::min(objective, weights[i] * squared);
    closest = std::min(closest, squared);
  }
  if (objective == infinity) {
    detail::refuse("the objective overflows float64; scale the coordinates or the weights down");
  }
  std::vector<Index> nearest;
  for (int i = 0; i < count; ++i) {
    const double value = weights[i] * squared_distance(x, points[i]);
    if (value <= objective * (1 + holding_tolerance)) nearest.push_back(i);
  }
  return {std::move(x), objective, std::sqrt(closest), std::move(nearest)};
}

Instance::Instance(const Input& input, const Domain& domain)
    : domain_(&domain),
      points_{domain.dim(), Vector(input.weights.size() * domain.dim())},
      weights_(input.weights),
      largest_weight_(*std::max_element(weights_.begin(), weights_.end())),
      all_(weights_.size()) {
  std::iota(all_.begin(), all_.end(), 0);
  for (const int i : all_) {
    domain.frame.from_user(input.points[i], points_[i]);
    weights_[i] /= largest_weight_;
    if (!(norm(points_[i]) <= widest_ratio)) {
      detail::refuse("point ", i, " is more than ", widest_ratio, " times the region's size away");
    }
    if (weights_[i] * widest_ratio < 1) {
      detail::refuse("the weights ", input.weights[i], " and ", largest_weight_,
                     " differ by more than a factor of ", widest_ratio);
    }
  }
}

Instance::Nearest Instance::nearest(Span x, Subset among) const {
  double least = infinity;
  int which = 0;
  for (const int i : among) {
    if (const double value = weights_[i] * squared_distance(x, points_[i]); value < least) {
      least = value;
      which = i;
    }
  }
  return {least, std::sqrt(least / weights_[which])};
}

double Instance::to_user(double value) const {
  return value * domain_->frame.unit * largest_weight_ * domain_->frame.unit;
}

Layout Instance::layout() const {
  return {domain_->kind, dim(), static_cast<int>(all_.size()), domain_->faces.size()};
}

template <class T>
std::vector<T> Instance::pack() const {
  // A float search sees extreme points and weights as merely large; the polish sees them truly.
  constexpr double limit = std::is_same_v<T, float> ? 1e9 : widest_ratio;
  const Layout sizes = layout();
  std::vector<T> data(sizes.size());
  const Tables<T> tables{sizes, data.data()};
  for (int column = 0; column < tables.pitch(); ++column) {
    const int i = std::min(column, tables.points - 1);
    for (int axis = 0; axis < dim(); ++axis) {
      tables.coordinates(axis)[column] =
          static_cast<T>(std::clamp(points_[i][axis], -limit, limit));
    }
    tables.weights()[column] = static_cast<T>(std::max(weights_[i], 1 / square(limit)));
    tables.slopes()[column] = 1 / tables.weights()[column];
  }
  domain_->write(tables);
  return data;
}

template std::vector<float> Instance::pack() const;
template std::vector<double> Instance::pack() const;

}  // namespace batchprox::dispersion
