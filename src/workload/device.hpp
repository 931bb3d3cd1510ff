// The clocks of a Workload, and its parts that need CUDA. They all use the default stream.
#pragma once

#include <chrono>
#include <cstddef>
#include <functional>
#include <vector>

#include "batchprox/device.hpp"
#include "batchprox/prox.hpp"

namespace batchprox::workload {

inline double time_on_host(const std::function<void()>& work) {
  const auto start = std::chrono::steady_clock::now();
  work();
  return std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count();
}

// The seconds that the GPU spends on what `work` queues, with none of its data in the L2 cache.
double time_on_device(const std::function<void()>& work);

// Both arrays must be aligned to 16 bytes.
void launch_copy(const void* from, void* to, Index bytes);

// An allocator for Thrust that hands out the same arrays on every run of an algorithm, so that
// only the first run allocates.
class ReusedMemory {
 public:
  using value_type = char;

  void start_run() { taken_ = 0; }

  char* allocate(std::ptrdiff_t bytes) {
    if (taken_ == arrays_.size()) arrays_.emplace_back();
    DeviceBuffer<char>& array = arrays_[taken_++];
    if (array.size() < bytes) array = DeviceBuffer<char>(bytes);
    return array.data();
  }
  void deallocate(char* /*array*/, std::size_t /*bytes*/) {}

 private:
  std::vector<DeviceBuffer<char>> arrays_;
  std::size_t taken_ = 0;
};

void thrust_sq_l2inf(const Shape& shape, float step, const float* x, float* y,
                     ReusedMemory& memory);

}  // namespace batchprox::workload
