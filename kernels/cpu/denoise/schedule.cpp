#include "cpu/denoise/schedule.hpp"

#include <algorithm>
#include <exception>

#include "common/denoise/batch.hpp"
#include "common/denoise/policy.hpp"
#include "cpu/parallel.hpp"

namespace batchprox::denoising {

Schedule::Schedule(Cpu backend, Index groups, Index group_values, Progress progress)
    : backend_(backend), groups_(groups), progress_(std::move(progress)) {
  const Index threads = cpu::thread_count(backend);
  across_ = groups >= threads || group_values < 2 * policy::cpu_task_values;
  workers_ = across_ ? std::min(groups, threads) : 1;
}

void Schedule::run(std::size_t bytes, const std::function<void(Index, const Scratch&)>& solve) {
  std::atomic<Index> next = 0;
  std::exception_ptr failure;
  cpu::parallel_for(backend_, workers_, 1, [&](Index /*first*/, Index /*last*/) {
    try {
      const Scratch scratch(bytes);
      for (Index group = next++; group < groups_; group = next++) {
        poll(0);
        solve(group, scratch);
        ++finished_;
      }
    } catch (...) {
      // The others then stop with Cancelled, which must not hide the cause.
      if (!stopped_.exchange(true)) failure = std::current_exception();
    }
  });
  if (failure) std::rethrow_exception(failure);
  if (progress_) tell(1);
}

void Schedule::poll(double share) {
  if (stopped_) throw Cancelled();
  if (!progress_ || std::this_thread::get_id() != caller_) return;
  const auto now = std::chrono::steady_clock::now();
  if (now < next_report_) return;
  next_report_ = now + std::chrono::milliseconds(20);
  tell((finished_ + share) / groups_);
}

void Schedule::tell(double share) {
  reported_ = std::clamp(share, reported_, 1.0);
  if (!progress_(reported_)) throw Cancelled();
}

}  // namespace batchprox::denoising
