// The host threads of a Staged call.
#pragma once

#include <atomic>
#include <exception>
#include <functional>
#include <vector>

#include "batchprox/backend.hpp"

namespace batchprox::staged {

// The GPUs that a back end names, checked.
std::vector<int> devices_of(const Staged& backend);

// Runs tasks on threads of their own, so that the caller's current GPU is never touched. The first
// exception asks the others to stop, and reaches the caller.
class Team {
 public:
  // The team's work is `items` in all.
  Team(const Progress& progress, Index items) : progress_(progress), items_(items) {}

  // Calls task(i) with devices[i] current, and reports progress until all have returned.
  void run(const std::vector<int>& devices, const std::function<void(int)>& task);

  // From within a task: calls helper() on `count` threads with that GPU current, and waits.
  void fork(int device, int count, const std::function<void()>& helper);

  [[nodiscard]] bool stopping() const { return stopping_; }

  // Counts a piece of the work towards the whole, as it advances. Unless it is finished, it is
  // taken back.
  class Piece {
   public:
    Piece(Team& team, Index items) : team_(team), items_(items) {}
    Piece(const Piece&) = delete;
    Piece& operator=(const Piece&) = delete;
    ~Piece();

    // Empty if nobody listens.
    [[nodiscard]] Progress progress();
    void finish() { advance(1); }

   private:
    void advance(double share);

    Team& team_;
    Index items_;
    double share_ = 0;
  };

 private:
  void attempt(const std::function<void()>& action) noexcept;

  const Progress& progress_;
  Index items_;
  std::atomic<double> done_ = 0;
  std::atomic<bool> stopping_ = false;
  std::exception_ptr failure_;  // Written by whoever sets stopping_.
};

}  // namespace batchprox::staged
