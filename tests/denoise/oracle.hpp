// The denoising problem with dense matrices in long double. It shares no code with the solvers.
#pragma once

#include <algorithm>
#include <cmath>
#include <vector>

namespace batchprox::test::oracle {

using Vector = std::vector<long double>;
using Matrix = std::vector<Vector>;

inline long double dot(const Vector& a, const Vector& b) {
  long double sum = 0;
  for (std::size_t i = 0; i < a.size(); ++i) sum += a[i] * b[i];
  return sum;
}

inline Vector times(const Matrix& m, const Vector& x) {
  Vector y;
  for (const Vector& row : m) y.push_back(dot(row, x));
  return y;
}

inline Matrix gram(const Matrix& l) {
  const std::size_t n = l[0].size();
  Matrix k(n, Vector(n));
  for (const Vector& row : l) {
    for (std::size_t i = 0; i < n; ++i) {
      for (std::size_t j = 0; j < n && row[i] != 0; ++j) k[i][j] += row[i] * row[j];
    }
  }
  return k;
}

// Eilers' recursion: each level is the difference of the last, divided by the time that it spans.
inline Matrix differences(std::size_t n, int order, const std::vector<double>& time = {}) {
  Matrix l(n, Vector(n));
  for (std::size_t i = 0; i < n; ++i) l[i][i] = 1;
  for (int level = 1; level <= order; ++level) {
    for (std::size_t i = 0; i + 1 < l.size(); ++i) {
      const long double span = time.empty() ? 1 : time[i + level] - time[i];
      for (std::size_t j = 0; j < n; ++j) l[i][j] = (l[i + 1][j] - l[i][j]) / span;
    }
    l.pop_back();
  }
  return l;
}

// min λ‖Lx‖² + Σ w (x − b)², by Givens rotations of the stacked rows.
class Whittaker {
 public:
  Whittaker(const Matrix& l, long double lambda, const Vector& w, const Vector& b)
      : r_(w.size(), Vector(w.size() + 1)) {
    const std::size_t n = w.size();
    for (std::size_t i = 0; i < n; ++i) {
      r_[i][i] = std::sqrt(w[i]);
      r_[i][n] = w[i] == 0 ? 0 : r_[i][i] * b[i];
    }
    for (Vector row : l) {
      for (long double& entry : row) entry *= std::sqrt(lambda);
      row.push_back(0);
      for (std::size_t i = 0; i < n; ++i) rotate(r_[i], row, i);
    }
  }

  [[nodiscard]] Vector fit() const {
    Vector right;
    for (const Vector& row : r_) right.push_back(row.back());
    return back_substitute(right);
  }

 private:
  static void rotate(Vector& pivot_row, Vector& row, std::size_t i) {
    if (row[i] == 0) return;
    const long double length = std::hypot(pivot_row[i], row[i]);
    const long double c = pivot_row[i] / length;
    const long double s = row[i] / length;
    for (std::size_t j = i; j < row.size(); ++j) {
      const long double top = c * pivot_row[j] + s * row[j];
      row[j] = c * row[j] - s * pivot_row[j];
      pivot_row[j] = top;
    }
  }

  [[nodiscard]] Vector back_substitute(Vector x) const {
    for (std::size_t i = x.size(); i-- > 0;) {
      for (std::size_t j = i + 1; j < x.size(); ++j) x[i] -= r_[i][j] * x[j];
      x[i] /= r_[i][i];
    }
    return x;
  }

  Matrix r_;
};

// One problem: a signal in each row of `b`, and LᵀL for each.
struct Problem {
  std::vector<Matrix> grams;
  Matrix b;
  Vector weights;
  long double lambda;

  [[nodiscard]] long double misfit(const Matrix& x, std::size_t i) const {
    long double sum = 0;
    for (std::size_t k = 0; k < b[i].size(); ++k) sum += std::pow(x[i][k] - b[i][k], 2);
    return weights[i] * sum;
  }

  [[nodiscard]] long double objective(const Matrix& x) const {
    long double roughness = 0;
    long double worst = 0;
    for (std::size_t i = 0; i < b.size(); ++i) {
      roughness += dot(x[i], times(grams[i], x[i]));
      worst = std::max(worst, misfit(x, i));
    }
    return lambda * roughness + worst;
  }

  // By weak duality, at the best multiple of the gradient at any x.
  [[nodiscard]] long double lower_bound(const Matrix& x) const {
    long double linear = 0;
    long double quadratic = 0;
    long double dual_norm = 0;
    for (std::size_t i = 0; i < b.size(); ++i) {
      const Vector half_gradient = times(grams[i], x[i]);
      linear += 2 * lambda * dot(half_gradient, b[i]);
      quadratic += lambda * dot(half_gradient, x[i]);
      dual_norm += 2 * lambda * std::sqrt(dot(half_gradient, half_gradient) / weights[i]);
    }
    return linear * linear / (4 * quadratic + dual_norm * dual_norm);
  }

  // One step of the paper's Proposition 3.1, as it is printed.
  [[nodiscard]] Matrix forward_backward(Matrix x, long double step) const {
    Vector alpha;
    for (std::size_t i = 0; i < b.size(); ++i) {
      const Vector half_gradient = times(grams[i], x[i]);
      for (std::size_t k = 0; k < x[i].size(); ++k) x[i][k] -= step * 2 * lambda * half_gradient[k];
      alpha.push_back(misfit(x, i));
    }
    const Vector p = dual(alpha, step);
    for (std::size_t i = 0; i < b.size(); ++i) {
      for (std::size_t k = 0; k < x[i].size(); ++k) {
        x[i][k] = b[i][k] + (x[i][k] - b[i][k]) / (1 + 2 * step * weights[i] * p[i]);
      }
    }
    return x;
  }

 private:
  // The paper's p̄(α, λ): the smallest αᵢ leave the active set until no pᵢ is negative.
  [[nodiscard]] Vector dual(const Vector& alpha, long double step) const {
    Vector ascending = alpha;
    std::sort(ascending.begin(), ascending.end());
    Vector p(alpha.size());
    for (const long double least : ascending) {
      long double roots = 0;
      long double inverses = 0;
      for (std::size_t i = 0; i < alpha.size(); ++i) {
        if (alpha[i] < least) continue;
        roots += std::sqrt(alpha[i]) / (step * weights[i]);
        inverses += 1 / (step * weights[i]);
      }
      for (std::size_t i = 0; i < alpha.size(); ++i) {
        const long double active = (2 + inverses) * std::sqrt(alpha[i]) / roots - 1;
        p[i] = alpha[i] < least ? 0 : active / (2 * step * weights[i]);
      }
      if (*std::min_element(p.begin(), p.end()) >= 0) break;
    }
    return p;
  }
};

}  // namespace batchprox::test::oracle
