// The loops want problems of one length, side by side. Those with strides, and the short ones of a
// ragged batch, are copied into that form a few at a time, solved there, and copied back.
#pragma once

#include "batchprox/detail/derivative.hpp"
#include "cpu/prox/policy.hpp"

namespace batchprox::cpu {

// Whether `solve_short_problems` takes this problem.
template <class T>
BATCHPROX_HD bool is_packed(const detail::Batch<T>& batch, Index problem) {
  if (batch.offsets == nullptr) return false;
  const Index blocks = batch.extent(problem).blocks;
  return blocks <= policy::cpu::packed_blocks && blocks * batch.dim <= policy::cpu::packed_values;
}

// Solves a whole batch that has strides.
template <class T>
void solve_strided(Cpu backend, const detail::Batch<T>& batch, Method method,
                   const detail::Derivative<T>* derivative);

// Solves the short problems of a ragged batch. Returns whether there are any others.
template <class T>
bool solve_short_problems(Cpu backend, const detail::Batch<T>& batch, Method method,
                          const detail::Derivative<T>* derivative);

}  // namespace batchprox::cpu
