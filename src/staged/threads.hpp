// The host threads of a Staged call.
#pragma once

#include <atomic>
#include <exception>
#include <functional>
#include <vector>

#include "batchprox/backend.hpp"
#include "common/progress.hpp"

namespace batchprox::staged {

// The GPUs that a back end names, checked.
std::vector<int> devices_of(const Staged& backend);

// Runs tasks on threads of their own, so that the caller's current GPU is never touched. The first
// exception asks the others to stop, and reaches the caller.
class Workers {
 public:
  // Their work is `items` in all.
  Workers(const Progress& progress, Index items) : reporter_(progress), items_(items) {}

  // Calls task(i) with devices[i] current, and reports progress until all have returned.
  void run(const std::vector<int>& devices, const std::function<void(int)>& task);

  // From within a task: calls helper() on `count` threads with that GPU current, and waits.
  void fork(int device, int count, const std::function<void()>& helper);

  [[nodiscard]] bool stopping() const { return reporter_.stopped(); }

  // Counts a part of the work towards the whole, as it advances. Unless it is finished, it is
  // taken back.
  class Portion {
   public:
    Portion(Workers& workers, Index items) : workers_(workers), items_(items) {}
    Portion(const Portion&) = delete;
    Portion& operator=(const Portion&) = delete;
    ~Portion();

    // Empty if nobody listens.
    [[nodiscard]] Progress progress();
    void finish() { advance(1); }

   private:
    void advance(double share);

    Workers& workers_;
    Index items_;
    double share_ = 0;
  };

 private:
  void attempt(const std::function<void()>& action) noexcept;

  ProgressReporter reporter_;
  Index items_;
  std::atomic<bool> failed_ = false;
  std::exception_ptr failure_;  // Written by whoever sets failed_.
};

}  // namespace batchprox::staged
