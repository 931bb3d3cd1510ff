// The projection onto the simplex and the ℓ1 ball by L. Condat, "Fast projection onto the simplex
// and the ℓ1 ball", Mathematical Programming 158 (2016), written from that method's steps.
#pragma once

#include <algorithm>
#include <cmath>
#include <vector>

#include "batchprox/types.hpp"

namespace batchprox::bench {

// The threshold of the simplex projection of key(x[0]), …, key(x[n − 1]). `list` has room for n.
template <class T, class Key>
T condat_threshold(const T* x, Index n, T radius, T* list, Key key) {
  // One pass keeps the entries above a running estimate. An entry that alone gives a better one
  // starts the list afresh, and those before it, list[0, first), wait.
  Index first = 0;
  Index last = 1;
  list[0] = key(x[0]);
  T estimate = list[0] - radius;
  for (Index i = 1; i < n; ++i) {
    const T entry = key(x[i]);
    if (entry <= estimate) continue;
    estimate += (entry - estimate) / static_cast<T>(last - first + 1);
    if (estimate <= entry - radius) {
      estimate = entry - radius;
      first = last;
    }
    list[last++] = entry;
  }
  for (Index i = first - 1; i >= 0; --i) {
    const T entry = list[i];
    if (entry <= estimate) continue;
    list[--first] = entry;
    estimate += (entry - estimate) / static_cast<T>(last - first);
  }
  // Drop what has fallen below the estimate, until nothing does.
  for (Index before = 0; before != last;) {
    before = last;
    last = first;
    for (Index i = first; i < before; ++i) {
      const T entry = list[i];
      const Index others = (last - first) + (before - i - 1);
      if (entry > estimate || others == 0) {
        list[last++] = entry;
      } else {
        estimate += (estimate - entry) / static_cast<T>(others);
      }
    }
  }
  return estimate;
}

template <class T>
void condat_simplex(const T* x, Index n, T radius, T* list, T* y) {
  const T t = condat_threshold(x, n, radius, list, [](T value) { return value; });
  for (Index i = 0; i < n; ++i) y[i] = std::max(x[i] - t, T{0});
}

template <class T>
void condat_l1_ball(const T* x, Index n, T radius, T* list, T* y) {
  const T t =
      std::max(condat_threshold(x, n, radius, list, [](T value) { return std::abs(value); }), T{0});
  for (Index i = 0; i < n; ++i) y[i] = std::copysign(std::max(std::abs(x[i]) - t, T{0}), x[i]);
}

}  // namespace batchprox::bench
