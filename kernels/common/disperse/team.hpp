// A team is the threads that work on one vector: lanes of a warp, or this one thread.
#pragma once

#include "batchprox/detail/math.hpp"

namespace batchprox::dispersion {

template <class T>
struct Largest {
  T value = -detail::infinity<T>;
  int index = 0;  // The first that has the value.
};

#ifndef __CUDACC__
struct OneThread {
  // Calls that may write, each to its own elements.
  template <class Body>
  BATCHPROX_HD void for_each(int count, Body body) const {
#pragma omp simd
    for (int i = 0; i < count; ++i) body(i);
  }

  template <class Value>
  BATCHPROX_HD auto sum(int count, Value value) const {
    decltype(value(0)) total = 0;
    for (int i = 0; i < count; ++i) total += value(i);
    return total;
  }

  template <class Value>
  BATCHPROX_HD auto largest(int count, Value value) const {
    using T = decltype(value(0));
    constexpr int run = 64;
    Largest<T> best;
    for (int first = 0; first < count; first += run) {
      const int last = detail::smaller(first + run, count);
      // In a long list most runs hold nothing larger, and counting vectorises.
      detail::Bits<T> larger = first == 0;
#pragma omp simd reduction(+ : larger)
      for (int i = first == 0 ? last : first; i < last; ++i) larger += value(i) > best.value;
      for (int i = first; larger > 0 && i < last; ++i) {
        if (const T candidate = value(i); candidate > best.value) best = {candidate, i};
      }
    }
    return best;
  }
};
#endif

}  // namespace batchprox::dispersion
