// The paper's method for one problem of any length.
#pragma once

#include <span>

#include "batchprox/search/equation.hpp"
#include "batchprox/types.hpp"
#include "common/prox/isotonic.hpp"

namespace batchprox::cpu {

// Sorts the terms in place. No key is NaN or +∞, and one at least is finite.
template <class T>
detail::Attempt<T> sort_and_scan(Equation<T> equation, std::span<Term<T>> terms);

// The same for terms in arrays, with finite keys, by a vector sort. Null slopes are all 1.
template <class T>
detail::Attempt<T> sort_and_scan(Equation<T> equation, T* keys, const T* slopes, Index count);

// Puts entries with finite keys in falling order.
template <class T>
void sort_ranked(detail::Ranked<T>* entries, int count);

}  // namespace batchprox::cpu
