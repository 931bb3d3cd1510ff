// Just enough of the CUDA runtime to use a GPU from code that g++ compiles alone.
// In a build without CUDA there are no devices, and what needs one throws CudaError.
#pragma once

#include <cstddef>
#include <memory>
#include <string>
#include <vector>

#include "batchprox/backend.hpp"

namespace batchprox {

struct DeviceInfo {
  std::string name;
  int compute_capability = 0;  ///< 80 for 8.0.
  int multiprocessors = 0;
  std::size_t total_memory = 0;
  double peak_bandwidth = 0;  ///< Bytes a second, from the memory clock and the bus width.
};

/// Whether the library was built with its CUDA back end.
[[nodiscard]] bool built_with_cuda();

/// The number of usable GPUs: 0 without a GPU, a driver or CUDA in the build.
[[nodiscard]] int device_count();
[[nodiscard]] DeviceInfo device_info(int device);

/// The instruction set that the CPU kernels use on this machine, such as "AVX2".
[[nodiscard]] std::string cpu_instruction_set();

/// The number of threads that `Cpu{}` may use.
[[nodiscard]] int cpu_threads();

/// Waits for the work on a stream.
void synchronize(StreamHandle stream = nullptr);

namespace detail {
void* device_allocate(std::size_t bytes);
void device_free(void* pointer) noexcept;
// Queues a copy in any direction.
void copy_bytes(void* to, const void* from, std::size_t bytes, StreamHandle stream);
}  // namespace detail

/// An array in the current GPU's memory.
template <class T>
class DeviceBuffer {
 public:
  DeviceBuffer() = default;

  /// Leaves the elements uninitialised.
  explicit DeviceBuffer(Index size)
      : data_(static_cast<T*>(detail::device_allocate(size * sizeof(T)))), size_(size) {}

  /// Copies host memory, and waits for the copy.
  explicit DeviceBuffer(View<const T> host) : DeviceBuffer(host.size()) {
    detail::copy_bytes(data(), host.data(), size() * sizeof(T), nullptr);
    synchronize();
  }

  /// Waits for `stream`, and returns the elements.
  [[nodiscard]] std::vector<T> to_host(StreamHandle stream = nullptr) const {
    std::vector<T> host(size());
    detail::copy_bytes(host.data(), data(), size() * sizeof(T), stream);
    synchronize(stream);
    return host;
  }

  [[nodiscard]] T* data() { return data_.get(); }
  [[nodiscard]] const T* data() const { return data_.get(); }
  [[nodiscard]] Index size() const { return data_ ? size_ : 0; }

 private:
  struct Free {
    void operator()(T* pointer) const noexcept { detail::device_free(pointer); }
  };
  std::unique_ptr<T, Free> data_;
  Index size_ = 0;
};

}  // namespace batchprox
