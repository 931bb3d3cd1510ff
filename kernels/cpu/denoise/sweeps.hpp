// The sweeps of common/denoise/sweep-inl.h, with a signal in each lane of the widest vector.
#pragma once

#include "common/denoise/bundle.hpp"

namespace batchprox::denoising {

[[nodiscard]] Index vector_lanes();

// Sweeps the pack that starts at `signal`. The bundle's width is vector_lanes(), or 1.
void sweep_pack(Pass pass, const Bundle& bundle, Index signal, double* history);

}  // namespace batchprox::denoising
