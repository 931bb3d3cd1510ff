// The lanes that share a tile or a problem, when they are a single thread.
//
//   first(), size()   lane i takes the positions i, i + size(), …; `step` is size() as a constant
//   sum(), max()      as in batchprox::Team
//   sync()            orders their memory accesses
//   window(j, p, n)   p, or a copy of it and its halo that is cheaper to read; j is 0 or 1
#pragma once

#include "batchprox/detail/config.hpp"

namespace batchprox::denoising {

struct OneThread {
  static constexpr int step = 1;
  BATCHPROX_HD static int first() { return 0; }
  BATCHPROX_HD static int size() { return 1; }
  BATCHPROX_HD static void sync() {}
  template <class T>
  BATCHPROX_HD static T sum(T value) {
    return value;
  }
  template <class T>
  BATCHPROX_HD static T max(T value) {
    return value;
  }
  template <class T>
  BATCHPROX_HD static const T* window(int /*slot*/, const T* values, int /*count*/) {
    return values;
  }
};

}  // namespace batchprox::denoising
