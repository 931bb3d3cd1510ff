// The sweeps of smoother.inl, with a signal in each lane of the machine's widest vector.
#pragma once

#include "common/denoise/group.hpp"

namespace batchprox::denoising {

[[nodiscard]] Index vector_lanes();

// Sweeps the pack that starts at `signal`. The group's width is vector_lanes(), or 1.
void sweep_pack(Pass pass, const Group& group, Index signal, int stride, double* factors);

}  // namespace batchprox::denoising
