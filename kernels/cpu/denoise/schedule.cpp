#include "cpu/denoise/schedule.hpp"

#include <algorithm>
#include <atomic>
#include <exception>
#include <mutex>

#include "common/denoise/policy.hpp"
#include "cpu/parallel.hpp"

namespace batchprox::denoising {

Schedule::Schedule(Cpu backend, Index bundles, Index bundle_values, const Progress& progress)
    : backend_(backend), bundles_(bundles), reporter_(progress) {
  const Index threads = cpu::thread_count(backend);
  across_ = bundles >= threads || bundle_values < 2 * policy::cpu_task_values;
  workers_ = across_ ? std::min(bundles, threads) : 1;
}

void Schedule::run(std::size_t bytes,
                   const std::function<void(Index, const AlignedBuffer&)>& solve) {
  std::atomic<Index> next = 0;
  std::once_flag failed;
  std::exception_ptr failure;
  cpu::parallel_for(backend_, workers_, 1, [&](Index /*first*/, Index /*last*/) {
    try {
      const AlignedBuffer scratch(bytes);
      for (Index bundle = next++; bundle < bundles_; bundle = next++) {
        poll(0);
        solve(bundle, scratch);
        reporter_.add(1.0 / bundles_);
      }
    } catch (const Cancelled&) {
      reporter_.stop();
    } catch (...) {
      // The others then stop with Cancelled, which must not hide the cause.
      std::call_once(failed, [&] { failure = std::current_exception(); });
      reporter_.stop();
    }
  });
  if (failure) std::rethrow_exception(failure);
  if (reporter_.stopped()) throw Cancelled();
  reporter_.finish();
}

}  // namespace batchprox::denoising
