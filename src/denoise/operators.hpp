// L as the iterative methods take it: rescaled, transposed, and with its norm.
#pragma once

#include <vector>

#include "common/denoise/work.hpp"

namespace batchprox::denoising {

// Owns the arrays of a Regulariser, in host memory. For even differences they are empty.
template <class T>
class Operators {
 public:
  // The model has been checked.
  Operators(const DenoiseModel<T>& model, Index samples);

  // The Regulariser whose arrays are `place(vector)` for each vector of this one.
  template <class Place>
  [[nodiscard]] Regulariser<T> placed(const Place& place) const {
    Regulariser<T> result = shape_;
    if (result.matrices == 0) return result;
    result.forward = {place(forward_.offsets), place(forward_.indices), place(forward_.values)};
    result.adjoint = {place(adjoint_.offsets), place(adjoint_.indices), place(adjoint_.values)};
    result.row_sums = place(row_sums_);
    return result;
  }

 private:
  struct Rows {
    std::vector<Index> offsets;
    std::vector<Index> indices;
    std::vector<T> values;
  };

  void stack(View<const SparseMatrix> matrices, Index samples);
  void append(const SparseMatrix& matrix, double factor);

  Regulariser<T> shape_;
  Rows forward_;
  Rows adjoint_;
  std::vector<T> row_sums_;
};

}  // namespace batchprox::denoising
