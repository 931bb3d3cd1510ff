// Sharing bundles of problems among threads, and telling the caller how far they are.
#pragma once

#include <cstddef>
#include <functional>
#include <memory>

#include "batchprox/backend.hpp"
#include "common/progress.hpp"

namespace batchprox::denoising {

// Memory that is aligned for any vector.
class AlignedBuffer {
 public:
  static constexpr std::size_t alignment = 64;

  explicit AlignedBuffer(std::size_t bytes)
      : memory_(new (std::align_val_t{alignment}) std::byte[bytes]) {}

  template <class T>
  [[nodiscard]] T* as() const {
    return reinterpret_cast<T*>(memory_.get());
  }

 private:
  struct Free {
    void operator()(std::byte* memory) const {
      ::operator delete[](memory, std::align_val_t{alignment});
    }
  };
  std::unique_ptr<std::byte, Free> memory_;
};

class Schedule {
 public:
  // With few bundles, one is solved at a time, by all threads. Otherwise each thread takes its own.
  // `progress` must outlive the schedule.
  Schedule(Cpu backend, Index bundles, Index bundle_values, const Progress& progress);

  [[nodiscard]] Index bundles_at_once() const { return workers_; }

  // The threads for the work within one bundle.
  [[nodiscard]] Cpu inner() const { return across_ ? Cpu{1} : backend_; }

  // Calls solve(bundle, scratch) for each bundle, with `bytes` of scratch that no other is using.
  void run(std::size_t bytes, const std::function<void(Index, const AlignedBuffer&)>& solve);

  // For any thread, with the finished share of its present bundle. Throws Cancelled when asked to.
  void poll(double share) { reporter_.poll(share / bundles_); }

 private:
  Cpu backend_;
  Index bundles_;
  Index workers_;
  bool across_;
  ProgressReporter reporter_;
};

}  // namespace batchprox::denoising
