// The CPU's side of what common/prox/ writes for any team: the operators that are not rules, and
// blocks of unequal size.
#pragma once

#include "batchprox/detail/derivative.hpp"

namespace batchprox::cpu {

// For a batch without strides.
template <class T>
void solve_whole_problems(Cpu backend, const detail::Batch<T>& batch,
                          const detail::Derivative<T>* derivative);

template <class T>
void solve_unequal_blocks(Cpu backend, const detail::Batch<T>& batch, Method method,
                          const detail::Derivative<T>* derivative);

}  // namespace batchprox::cpu
