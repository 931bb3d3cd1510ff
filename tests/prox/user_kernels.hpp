// Kernels as a user of the collectives would write them.
#pragma once

#include "batchprox/types.hpp"

namespace batchprox::test {

// One sq-l2inf problem of up to 288 blocks by a thread block, or 12 simplex problems of up to 24.
void launch_user_kernel(bool whole_block, float* x, const float* weights, int blocks, float step,
                        Status* status);

}  // namespace batchprox::test
