// The parts of a Workload that need CUDA.
#pragma once

#include <cstddef>
#include <functional>

#include "batchprox/prox.hpp"

namespace batchprox::workload {

void select_device(int device);

// The seconds that the work queued by `work` on the default stream takes.
double time_on_device(const std::function<void()>& work);

std::size_t thrust_scratch_size(const Shape& shape);
void thrust_sq_l2inf(const Shape& shape, float step, const float* x, float* y, std::byte* scratch);

}  // namespace batchprox::workload
