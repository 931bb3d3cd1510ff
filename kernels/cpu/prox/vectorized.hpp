// The vector code, in a namespace for each instruction set. A build has those of its processor.
#pragma once

#include "common/prox/derivative.hpp"

namespace batchprox::cpu {

// The functions of prox.hpp.
template <class T>
struct Kernels {
  void (*prox)(Cpu, const detail::Batch<T>&, Method, const detail::Derivative<T>*);
  T (*heaviest)(const T*, Index);
};

#define BATCHPROX_DECLARE(isa)       \
  namespace isa {                    \
  template <class T>                 \
  Kernels<T> kernels();              \
  template <>                        \
  Kernels<float> kernels<float>();   \
  template <>                        \
  Kernels<double> kernels<double>(); \
  }
BATCHPROX_DECLARE(avx2)
BATCHPROX_DECLARE(avx512)
BATCHPROX_DECLARE(neon)
#undef BATCHPROX_DECLARE

}  // namespace batchprox::cpu
