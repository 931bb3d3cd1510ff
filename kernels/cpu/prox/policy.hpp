// The tuning numbers of the CPU's prox. They choose among exact methods, by shape alone.
#pragma once

#include "batchprox/types.hpp"

namespace batchprox::policy::cpu {

// Less work than this does not repay waking a thread.
inline constexpr Index task_values = 32768;

}  // namespace batchprox::policy::cpu
