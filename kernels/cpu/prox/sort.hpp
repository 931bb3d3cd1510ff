// The paper's method for one problem of any length.
#pragma once

#include <span>

#include "batchprox/search/equation.hpp"

namespace batchprox::cpu {

// Sorts the terms in place. No key is NaN or +∞, and one at least is finite.
template <class T>
detail::Attempt<T> sort_and_scan(Equation<T> equation, std::span<Term<T>> terms);

}  // namespace batchprox::cpu
