// Telling the caller how far a solve is, without doing so too often. This is host code.
#pragma once

#include <algorithm>
#include <atomic>
#include <chrono>
#include <thread>

#include "batchprox/backend.hpp"

namespace batchprox {

// Lets something happen at most once in each interval.
class Throttle {
 public:
  using Clock = std::chrono::steady_clock;

  // The first time is due after `delay`.
  explicit Throttle(Clock::duration interval, Clock::duration delay = {})
      : interval_(interval), next_(Clock::now() + delay) {}

  [[nodiscard]] bool due() {
    const Clock::time_point now = Clock::now();
    if (now < next_) return false;
    next_ = now + interval_;
    return true;
  }

 private:
  Clock::duration interval_;
  Clock::time_point next_;
};

// Progress and cancellation across the threads of one solve. Any thread may call it, but the
// callback runs only on the one that made it, with shares that never fall.
class ProgressReporter {
 public:
  static constexpr std::chrono::milliseconds interval{20};

  // `progress` may be empty, and must outlive the reporter.
  explicit ProgressReporter(const Progress& progress) : progress_(progress) {}
  explicit ProgressReporter(Progress&&) = delete;

  [[nodiscard]] bool has_listener() const { return static_cast<bool>(progress_); }

  // Adds to the finished share.
  void add(double share) {
    if (progress_) finished_ += share;
  }

  // Reports the finished share plus `under_way`, if that is due. Throws Cancelled once stopped.
  void poll(double under_way = 0) {
    if (progress_ && !stopped_ && std::this_thread::get_id() == caller_ && throttle_.due()) {
      reported_ = std::clamp(finished_ + under_way, reported_, 1.0);
      if (!progress_(reported_)) stop();
    }
    if (stopped_) throw Cancelled();
  }

  void advance(double share) {
    add(share);
    poll();
  }

  // Makes every later poll throw. Returns whether this was the first call to do so.
  bool stop() { return !stopped_.exchange(true); }
  [[nodiscard]] bool stopped() const { return stopped_; }

  // Reports 1, from the thread that made the reporter.
  void finish() const {
    if (progress_ && !progress_(1)) throw Cancelled();
  }

 private:
  const Progress& progress_;
  std::thread::id caller_ = std::this_thread::get_id();
  Throttle throttle_{interval};
  double reported_ = 0;
  std::atomic<double> finished_ = 0;
  std::atomic<bool> stopped_ = false;
};

}  // namespace batchprox
