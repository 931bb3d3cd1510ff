#include "cpu/parallel.hpp"

#include <hwy/targets.h>
#include <oneapi/tbb/blocked_range.h>
#include <oneapi/tbb/parallel_for.h>
#include <oneapi/tbb/task_arena.h>

#include <algorithm>
#include <map>

#include "batchprox/detail/rounding.hpp"
#include "batchprox/device.hpp"

namespace batchprox {

int cpu_threads() { return tbb::this_task_arena::max_concurrency(); }

std::string cpu_instruction_set() {
  const std::int64_t usable = hwy::SupportedTargets() & HWY_TARGETS;
  const std::int64_t best = usable & -usable;
  if (best == HWY_AVX3 || best == HWY_AVX3_DL) return "AVX-512";
  return best == HWY_SCALAR || best == HWY_EMU128 ? "scalar" : hwy::TargetName(best);
}

int cpu::thread_count(Cpu backend) {
  return backend.threads > 0 ? std::min(backend.threads, cpu_threads()) : cpu_threads();
}

void cpu::parallel_for(Cpu backend, Index count, Index grain, RangeTask task) {
  if (count <= 0) return;
  const int threads = count <= grain || backend.threads == 1 ? 1 : thread_count(backend);
  if (threads == 1) {
    task(0, count);
    return;
  }
  const auto run = [&] {
    // Isolation keeps a waiting thread from starting an outer task on its own scratch memory.
    tbb::this_task_arena::isolate([&] {
      tbb::parallel_for(tbb::blocked_range<Index>(0, divide_up(count, grain)),
                        [&](const tbb::blocked_range<Index>& grains) {
                          task(grains.begin() * grain, std::min(grains.end() * grain, count));
                        });
    });
  };
  if (threads == cpu_threads()) {
    run();
  } else {
    thread_local std::map<int, tbb::task_arena> arenas;
    arenas.try_emplace(threads, threads).first->second.execute(run);
  }
}

}  // namespace batchprox
