#pragma once

#include "batchprox/types.hpp"

namespace batchprox::detail {

// The largest n in [least, most] for which `fits(n)`, by bisection; `least` if there is none.
template <class Predicate>
Index largest_that(Index least, Index most, const Predicate& fits) {
  if (least >= most) return least;
  if (fits(most)) return most;
  while (most - least > 1) {
    const Index middle = least + (most - least) / 2;
    (fits(middle) ? least : most) = middle;
  }
  return least;
}

}  // namespace batchprox::detail
