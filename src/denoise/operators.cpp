#include "denoise/operators.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <random>

#include "core/check.hpp"

namespace batchprox::denoising {
namespace {

template <class Visit>
void for_each_entry(const SparseMatrix& matrix, const Visit& visit) {
  for (Index row = 0; row < matrix.rows; ++row) {
    for (Index i = matrix.offsets[row]; i < matrix.offsets[row + 1]; ++i) {
      visit(row, matrix.indices[i], matrix.values[i]);
    }
  }
}

// At least ‖AᵀA‖ for A = factor · matrix. The largest row sum of |A|ᵀ|A| is a sure bound, and a
// tight one for stencils; the power method, with a margin, is far closer for other matrices.
double squared_norm(const SparseMatrix& matrix, double factor) {
  std::vector<double> x(matrix.columns, 1.0);
  std::vector<double> y(matrix.rows);
  const auto multiply = [&](const auto& entry) {
    std::fill(y.begin(), y.end(), 0.0);
    for_each_entry(matrix, [&](Index i, Index j, double a) { y[i] += entry(a) * x[j]; });
    std::fill(x.begin(), x.end(), 0.0);
    for_each_entry(matrix, [&](Index i, Index j, double a) { x[j] += entry(a) * y[i]; });
  };
  const auto length = [&] {
    return std::sqrt(std::inner_product(x.begin(), x.end(), x.begin(), 0.0));
  };
  multiply([&](double a) { return std::abs(a * factor); });
  const double bound = *std::max_element(x.begin(), x.end());

  std::minstd_rand random;
  for (double& value : x) value = static_cast<double>(random()) / std::minstd_rand::max() - 0.5;
  double estimate = length();
  for (int i = 0; i < policy::power_iterations && estimate > 0; ++i) {
    for (double& value : x) value /= estimate;
    multiply([&](double a) { return a * factor; });
    estimate = length();
    if (estimate * policy::power_margin >= bound) break;
  }
  return std::min(bound, estimate * policy::power_margin);
}

}  // namespace

template <class T>
Operators<T>::Operators(const DenoiseModel<T>& model, Index samples) {
  shape_.span = samples;
  if (!model.operators.empty()) {
    stack(model.operators, samples);
  } else if (model.time.empty()) {
    shape_.norm = std::pow(4.0, model.order);
  } else {
    const Index rows = samples - model.order;
    std::vector<Index> offsets{0};
    std::vector<Index> indices;
    std::vector<double> values;
    for (Index k = 0; k < rows; ++k) {
      for (int j = 0; j <= model.order; ++j) {
        indices.push_back(k + j);
        values.push_back(difference_factor(model.order, model.time.data(), k, j));
      }
      offsets.push_back(static_cast<Index>(values.size()));
    }
    const SparseMatrix divided{rows, samples, offsets, indices, values};
    stack({&divided, 1}, samples);
    // Only the rounding of the factors keeps these from 0.
    std::fill(row_sums_.begin(), row_sums_.end(), T{0});
  }
}

template <class T>
void Operators<T>::stack(View<const SparseMatrix> matrices, Index samples) {
  double largest = 0;
  for (const SparseMatrix& matrix : matrices) {
    shape_.span = std::max({shape_.span, matrix.rows, samples});
    for (const double value : matrix.values) largest = std::max(largest, std::abs(value));
  }
  const double unit = largest > 0 ? std::exp2(std::logb(largest)) : 1;
  shape_.matrices = matrices.size();
  shape_.scale = unit * unit;
  if (!std::isnormal(shape_.scale)) {
    detail::refuse("the largest entry of L is ", largest, "; its square must fit in a double");
  }
  forward_.offsets = adjoint_.offsets = {0};
  for (const SparseMatrix& matrix : matrices) {
    append(matrix, 1 / unit);
    shape_.norm = std::max(shape_.norm, squared_norm(matrix, 1 / unit));
  }
  if (shape_.norm == 0) shape_.norm = 1;  // With L = 0 any step serves.
}

template <class T>
void Operators<T>::append(const SparseMatrix& matrix, double factor) {
  const Index before = forward_.offsets.back();
  std::vector<double> sums(shape_.span);
  std::vector<Index> next(shape_.span + 1);
  for_each_entry(matrix, [&](Index row, Index column, double value) {
    forward_.indices.push_back(column);
    forward_.values.push_back(static_cast<T>(value * factor));
    sums[row] += value * factor;
    ++next[column + 1];
  });
  for (Index row = 1; row <= shape_.span; ++row) {
    forward_.offsets.push_back(before + matrix.offsets[std::min(row, matrix.rows)]);
  }
  row_sums_.insert(row_sums_.end(), sums.begin(), sums.end());

  next[0] = before;
  std::partial_sum(next.begin(), next.end(), next.begin());
  adjoint_.offsets.insert(adjoint_.offsets.end(), next.begin() + 1, next.end());
  adjoint_.indices.resize(next.back());
  adjoint_.values.resize(next.back());
  for_each_entry(matrix, [&](Index row, Index column, double value) {
    adjoint_.indices[next[column]] = row;
    adjoint_.values[next[column]++] = static_cast<T>(value * factor);
  });
}

template class Operators<float>;
template class Operators<double>;

}  // namespace batchprox::denoising
