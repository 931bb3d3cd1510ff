// Rounding counts up, for host and device.
#pragma once

#include "batchprox/detail/config.hpp"
#include "batchprox/types.hpp"

namespace batchprox {

// How many parts it takes to hold `count`.
BATCHPROX_HD constexpr Index divide_up(Index count, Index part) {
  return (count + part - 1) / part;
}

}  // namespace batchprox
