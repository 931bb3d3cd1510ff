#pragma once

// Every operator, as X(enumerator, struct in batchprox/operators/). Add new ones at the end.
#define BATCHPROX_OPERATORS(X)     \
  X(sq_l2inf, SqL2Inf)             \
  X(neg_sq_l2inf, NegSqL2Inf)      \
  X(l2inf, L2Inf)                  \
  X(sq_l21, SqL21)                 \
  X(l21_ball, L21Ball)             \
  X(simplex, Simplex)              \
  X(l21, L21)                      \
  X(capped_simplex, CappedSimplex) \
  X(l1_box, L1Box)                 \
  X(entmax15, Entmax15)            \
  X(l2inf_ball, L2InfBall)         \
  X(entmax, Entmax)
