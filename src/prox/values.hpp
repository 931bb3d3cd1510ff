// Checks the numbers in a prox call's arguments, as far as the host can read them.
#pragma once

#include "batchprox/detail/batch.hpp"

namespace batchprox::detail {

// Refuses faulty offsets, steps, weights and bounds. On `Cuda` it reads no array, and the kernels
// give a status instead. The batch's sizes and pointers have been checked.
template <class T>
void check_values(const Backend& backend, const Batch<T>& batch);

}  // namespace batchprox::detail
