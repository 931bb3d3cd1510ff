// Quadruple precision, in which the oracles compute.
#pragma once

#include <cfloat>
#include <cmath>
#include <vector>

namespace batchprox::test {

#if LDBL_MANT_DIG >= 113
using Quad = long double;
#else
using Quad = __float128;
#endif
using Quads = std::vector<Quad>;

inline Quad root(Quad square) {
  if (square == 0) return 0;
  const Quad guess = std::sqrt(static_cast<long double>(square));
  return (guess + square / guess) / 2;
}

inline Quad magnitude(Quad value) { return value < 0 ? -value : value; }

}  // namespace batchprox::test
