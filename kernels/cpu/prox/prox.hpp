// The CPU back end of the prox and its derivatives.
#pragma once

#include "batchprox/detail/derivative.hpp"

namespace batchprox::cpu {

// The weights, steps and offsets have been checked. With a derivative, y is not written.
template <class T>
void prox(Cpu backend, const detail::Batch<T>& batch, Method method,
          const detail::Derivative<T>* derivative = nullptr);

// The largest of some weights, or +∞ if one is negative or not finite.
float heaviest(const float* weights, Index count);
double heaviest(const double* weights, Index count);

// `prox` in vector code, for each instruction set. A build has those of its processor.
#define BATCHPROX_DECLARE(isa)                                                             \
  namespace isa {                                                                          \
  void prox(Cpu, const detail::Batch<float>&, Method, const detail::Derivative<float>*);   \
  void prox(Cpu, const detail::Batch<double>&, Method, const detail::Derivative<double>*); \
  }
BATCHPROX_DECLARE(avx2)
BATCHPROX_DECLARE(avx512)
BATCHPROX_DECLARE(neon)
#undef BATCHPROX_DECLARE

}  // namespace batchprox::cpu
