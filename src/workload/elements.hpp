// The four element types to and from double.
#pragma once

#include "batchprox/detail/storage.hpp"

namespace batchprox::workload {

using detail::fraction_bits;

template <class T>
T from_double(double value) {
  return detail::narrow<T>(static_cast<Real<T>>(value));
}

template <class T>
double to_double(T value) {
  return detail::widen(value);
}

}  // namespace batchprox::workload
