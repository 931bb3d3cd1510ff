// The paper's method: sort the terms, and scan their prefixes.
#pragma once

#include "cpu/prox/simd.hpp"

namespace batchprox::cpu {

// Sorts finite terms by falling key, and returns the largest root of any prefix.
template <class T>
T sort_and_scan(Equation<T> equation, Terms<T> terms);

}  // namespace batchprox::cpu
