// The plain back end: one problem at a time, in scalars, with every check. The vector code hands it
// the problems that are not ordinary, and is tested against it.
#pragma once

#include "batchprox/detail/derivative.hpp"

namespace batchprox::cpu {

// Writes all that the call wants of one problem. `derivative` is null for the prox itself.
template <class T>
void run_reference(const detail::Batch<T>& batch, Method method,
                   const detail::Derivative<T>* derivative, Index problem);

// Writes all that the call wants of `count` neighbouring problems with this fault.
template <class T>
void write_faults(const detail::Batch<T>& batch, const detail::Derivative<T>* derivative,
                  Index first, Index count, Status status);

}  // namespace batchprox::cpu
