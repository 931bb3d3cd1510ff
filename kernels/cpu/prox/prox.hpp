// The CPU back end of the prox and its derivatives.
#pragma once

#include "common/prox/derivative.hpp"

namespace batchprox::cpu {

// The weights, steps and offsets have been checked. With a derivative, y is not written.
template <class T>
void prox(Cpu backend, const detail::Batch<T>& batch, Method method,
          const detail::Derivative<T>* derivative = nullptr);

// The largest of some weights, or +∞ if one is not positive and finite.
template <class T>
T heaviest(const T* weights, Index count);

}  // namespace batchprox::cpu
