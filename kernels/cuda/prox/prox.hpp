// The CUDA back end of the prox and its derivatives.
#pragma once

#include <cstddef>

#include "batchprox/detail/derivative.hpp"

namespace batchprox::cuda {

// The sizes have been checked. With a derivative, y is not written.
template <class T>
void prox(const Cuda& backend, const detail::Batch<T>& batch, Method method,
          const detail::Derivative<T>* derivative);

// It depends on the operator, the shape, whether there are weights or bounds, and the GPU.
template <class T>
std::size_t workspace_size(const detail::Batch<T>& batch, Method method, bool derivative);

}  // namespace batchprox::cuda
