#pragma once

// Every operator, as X(enumerator, struct in batchprox/rules.hpp). Add new ones at the end.
#define BATCHPROX_OPERATORS(X) \
  X(sq_l2inf, SqL2Inf)         \
  X(neg_sq_l2inf, NegSqL2Inf)  \
  X(l2inf, L2Inf)              \
  X(sq_l21, SqL21)             \
  X(l21_ball, L21Ball)         \
  X(simplex, Simplex)
