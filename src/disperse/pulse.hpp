// Progress and cancellation across the threads of one solve.
#pragma once

#include <atomic>
#include <chrono>
#include <thread>

#include "batchprox/backend.hpp"

namespace batchprox::dispersion {

class Pulse {
 public:
  explicit Pulse(const Progress& progress) : progress_(progress) {}

  // From any thread: adds to the finished share, and throws Cancelled if the solve is to stop.
  void advance(double share) {
    if (!progress_) return;
    const double done = done_ += share;
    if (std::this_thread::get_id() == caller_ && Clock::now() >= next_) {
      next_ = Clock::now() + std::chrono::milliseconds(20);
      if (!cancelled_) cancelled_ = !progress_(done < 1 ? done : 1);
    }
    if (cancelled_) throw Cancelled();
  }

  void finish() const {
    if (progress_ && !progress_(1)) throw Cancelled();
  }

 private:
  using Clock = std::chrono::steady_clock;

  const Progress& progress_;
  std::thread::id caller_ = std::this_thread::get_id();
  Clock::time_point next_;
  std::atomic<double> done_ = 0;
  std::atomic<bool> cancelled_ = false;
};

}  // namespace batchprox::dispersion
