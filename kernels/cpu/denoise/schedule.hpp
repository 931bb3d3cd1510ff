// Sharing groups of problems among threads, and telling the caller how far they are.
#pragma once

#include <atomic>
#include <chrono>
#include <cstddef>
#include <functional>
#include <memory>
#include <thread>

#include "batchprox/backend.hpp"

namespace batchprox::denoising {

// Memory that is aligned for any vector.
class Scratch {
 public:
  static constexpr std::size_t alignment = 64;

  explicit Scratch(std::size_t bytes)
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
  // With few groups, one is solved at a time, by all threads. Otherwise each thread takes its own.
  Schedule(Cpu backend, Index groups, Index group_values, Progress progress);

  [[nodiscard]] Index groups_at_once() const { return workers_; }

  // The threads for the work within one group.
  [[nodiscard]] Cpu inner() const { return across_ ? Cpu{1} : backend_; }

  // Calls solve(group, scratch) for each group, with `bytes` of scratch that no other is using.
  void run(std::size_t bytes, const std::function<void(Index, const Scratch&)>& solve);

  // For any thread, with the finished share of its present group. Throws Cancelled when asked to.
  void poll(double share);

 private:
  void tell(double share);

  Cpu backend_;
  Index groups_;
  Index workers_;
  bool across_;
  Progress progress_;
  std::thread::id caller_ = std::this_thread::get_id();
  std::chrono::steady_clock::time_point next_report_;
  double reported_ = 0;
  std::atomic<Index> finished_ = 0;
  std::atomic<bool> stopped_ = false;
};

}  // namespace batchprox::denoising
