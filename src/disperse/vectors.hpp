// Short dense vectors on the host.
#pragma once

#include <span>
#include <vector>

#include "batchprox/detail/math.hpp"
#include "batchprox/types.hpp"

namespace batchprox::dispersion {

using Vector = std::vector<double>;
using Span = std::span<const double>;

inline constexpr double infinity = detail::infinity<double>;
inline constexpr double epsilon = detail::epsilon<double>;

inline double square(double x) { return x * x; }

// Σ term(i). The order of a SIMD sum is fixed when it is compiled, so results repeat.
template <class Term>
[[gnu::always_inline]] inline double sum(std::size_t count, Term term) {
  if (count == 2) return term(0) + term(1);
  if (count == 3) return term(0) + term(1) + term(2);
  double total = 0;
#pragma omp simd reduction(+ : total) simdlen(4)
  for (std::size_t i = 0; i < count; ++i) total += term(i);
  return total;
}

// Each runs over the length of its first vector.
inline double dot(Span a, Span b) {
  return sum(a.size(), [=](std::size_t i) { return a[i] * b[i]; });
}

inline double norm(Span a) { return std::sqrt(dot(a, a)); }

[[gnu::always_inline]] inline double squared_distance(Span a, Span b) {
  return sum(a.size(), [=](std::size_t i) { return square(a[i] - b[i]); });
}

inline void add_scaled(std::span<double> to, double factor, Span from) {
#pragma omp simd
  for (std::size_t i = 0; i < to.size(); ++i) to[i] += factor * from[i];
}

inline void scale(std::span<double> vector, double factor) {
  for (double& value : vector) value *= factor;
}

// Vectors of one length, side by side.
struct Matrix {
  int width = 1;
  Vector values = {};

  [[nodiscard]] int size() const { return static_cast<int>(values.size() / width); }
  [[nodiscard]] Span operator[](Index i) const { return {values.data() + i * width, length()}; }
  [[nodiscard]] std::span<double> operator[](Index i) {
    return {values.data() + i * width, length()};
  }
  void append(Span row) { values.insert(values.end(), row.begin(), row.end()); }
  std::span<double> append_zeros() {
    values.resize(values.size() + width);
    return {values.data() + values.size() - width, length()};
  }

 private:
  [[nodiscard]] std::size_t length() const { return width; }
};

// The squared distance between two boxes, each given by its lowest and highest corners.
[[gnu::always_inline]] inline double squared_gap(Span lower, Span upper, Span other_lower,
                                                 Span other_upper) {
  return sum(lower.size(), [=](std::size_t i) {
    const double gap = detail::larger(lower[i] - other_upper[i], other_lower[i] - upper[i]);
    return square(detail::larger(gap, 0.0));
  });
}

// lower ≤ x ≤ upper
struct Cell {
  Vector lower;
  Vector upper;

  [[nodiscard]] int dim() const { return static_cast<int>(lower.size()); }
  [[nodiscard]] double width(int axis) const { return upper[axis] - lower[axis]; }
  [[nodiscard]] double squared_half_diagonal() const { return squared_distance(lower, upper) / 4; }
  [[nodiscard]] Vector center() const {
    Vector x(dim());
    for (int axis = 0; axis < dim(); ++axis) x[axis] = lower[axis] / 2 + upper[axis] / 2;
    return x;
  }
  [[nodiscard]] int widest_axis() const {
    int widest = 0;
    for (int axis = 1; axis < dim(); ++axis) widest = width(axis) > width(widest) ? axis : widest;
    return widest;
  }
  [[nodiscard]] double squared_farthest(Span x) const {
    return sum(x.size(), [&](std::size_t i) {
      return square(detail::larger(x[i] - lower[i], upper[i] - x[i]));
    });
  }
  [[nodiscard]] bool meets(Span other_lower, Span other_upper) const {
    for (int axis = 0; axis < dim(); ++axis) {
      if (other_lower[axis] > upper[axis] || other_upper[axis] < lower[axis]) return false;
    }
    return true;
  }
  void clamp(std::span<double> x) const {
    for (int axis = 0; axis < dim(); ++axis) {
      x[axis] = detail::smaller(detail::larger(x[axis], lower[axis]), upper[axis]);
    }
  }
};

inline Cell bounding_box(const Matrix& points) {
  Cell box{Vector(points.width, infinity), Vector(points.width, -infinity)};
  for (int i = 0, count = points.size(); i < count; ++i) {
    for (int axis = 0; axis < points.width; ++axis) {
      box.lower[axis] = detail::smaller(box.lower[axis], points[i][axis]);
      box.upper[axis] = detail::larger(box.upper[axis], points[i][axis]);
    }
  }
  return box;
}

}  // namespace batchprox::dispersion
