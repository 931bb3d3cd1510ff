// What the binding needs of the CUDA runtime beyond the library's own calls.
#pragma once

#include <optional>

#include "batchprox/backend.hpp"

namespace batchprox::python {

// Makes a GPU current for as long as it lives, and then leaves the thread as it was.
class GpuScope {
 public:
  explicit GpuScope(std::optional<int> device);
  GpuScope(const GpuScope&) = delete;
  GpuScope& operator=(const GpuScope&) = delete;
  ~GpuScope();

 private:
  std::optional<int> previous_device_;
  void* previous_context_ = nullptr;
};

// Marks the end of the work that is now on a stream.
class StreamMark {
 public:
  StreamMark(int device, StreamHandle stream);
  StreamMark(const StreamMark&) = delete;
  StreamMark& operator=(const StreamMark&) = delete;
  ~StreamMark();

  // Whether that work has ended. It never waits.
  [[nodiscard]] bool reached() const;

 private:
  void* event_ = nullptr;
};

}  // namespace batchprox::python
