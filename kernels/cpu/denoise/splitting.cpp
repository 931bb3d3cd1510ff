#include "common/denoise/splitting.hpp"

#include <algorithm>

#include "batchprox/detail/arena.hpp"
#include "common/denoise/one_thread.hpp"
#include "cpu/denoise/schedule.hpp"
#include "cpu/denoise/solvers.hpp"
#include "cpu/parallel.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "cpu/denoise/splitting.cpp"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace batchprox::denoising::HWY_NAMESPACE {

// The phases are inlined here, where their loops vectorise for this instruction set.
template <class Phase, class T>
[[gnu::flatten]] HWY_NOINLINE void run_tiles(Phase phase, const SignalBatch<T>& batch,
                                             const Work<T>& work, Index first, Index last) {
  OneThread lanes;
  const Index signal = first / work.tiles;
  Tile tile{signal / work.signals, signal, first % work.tiles * work.tile, first};
  for (; tile.number < last; ++tile.number) {
    phase(lanes, batch, work, tile);
    tile.first += work.tile;
    if (tile.first < work.regulariser.span) continue;
    tile.first = 0;
    if (++tile.signal == (tile.problem + 1) * work.signals) ++tile.problem;
  }
}

template <class T>
struct Engine {
  const SignalBatch<T>& batch;
  const Work<T>& work;
  Schedule& schedule;
  Index grain = policy::cpu_task_values / std::min(Index{work.tile}, work.samples);

  template <class Phase>
  void tiles(Phase phase) const {
    cpu::parallel_for(schedule.inner(), work.tile_count(), grain,
                      [&](Index first, Index last) { run_tiles(phase, batch, work, first, last); });
  }

  template <class Phase>
  [[gnu::flatten]] HWY_NOINLINE void problems(Phase phase) const {
    OneThread lanes;
    for (Index i = 0; i < work.problems; ++i) phase(lanes, batch, work, i);
  }

  void prox() const { problems(phase::Shrink{}); }

  [[nodiscard]] HWY_NOINLINE bool running(Index /*iterations*/) const {
    const View<const Iterate<T>> states(work.state, work.problems);
    schedule.poll(finished_share(states, batch.settings));
    return any_running(states);
  }
};

template <class T>
void solve(const SignalBatch<T>& batch, Work<T>& work, Schedule& schedule) {
  const Engine<T> engine{batch, work, schedule};
  with_operator(work.regulariser, batch.order,
                [&]<class L>(L* /*kind*/) { iterate<L>(engine, batch, work); });
}

void solve_float(const SignalBatch<float>& batch, Work<float>& work, Schedule& schedule) {
  solve(batch, work, schedule);
}

void solve_double(const SignalBatch<double>& batch, Work<double>& work, Schedule& schedule) {
  solve(batch, work, schedule);
}

}  // namespace batchprox::denoising::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace batchprox::denoising {

HWY_EXPORT(solve_float);
HWY_EXPORT(solve_double);

namespace {

// A bundle stays in the cache for all its iterations, if it fits.
template <class T>
struct IterationSchedule {
  IterationSchedule(Cpu backend, const SignalBatch<T>& batch, const Regulariser<T>& regulariser,
                    const Progress& progress)
      : values(batch.signals * batch.samples),
        problems(std::clamp(policy::cpu_bundle_values / values, Index{1}, batch.problems)),
        schedule(backend, divide_up(batch.problems, problems), problems * values, progress) {
    Work<T>(batch, regulariser, problems, policy::cpu_tile).place(counter);
  }

  Index values;    // of a problem
  Index problems;  // of a bundle
  Schedule schedule;
  Arena<AlignedBuffer::alignment> counter;
};

}  // namespace

template <class T>
std::size_t IterationOnCpu<T>::scratch_size(Cpu backend, const SignalBatch<T>& batch,
                                            const Regulariser<T>& regulariser) {
  const Progress none;
  const IterationSchedule<T> iteration(backend, batch, regulariser, none);
  return iteration.schedule.bundles_at_once() * iteration.counter.used();
}

template <class T>
void IterationOnCpu<T>::solve(Cpu backend, const SignalBatch<T>& batch,
                              const Regulariser<T>& regulariser, const Progress& progress) {
  IterationSchedule<T> iteration(backend, batch, regulariser, progress);
  iteration.schedule.run(iteration.counter.used(), [&](Index bundle, const AlignedBuffer& scratch) {
    const Index first = bundle * iteration.problems;
    Work<T> work(batch, regulariser, std::min(iteration.problems, batch.problems - first),
                 policy::cpu_tile);
    Arena<AlignedBuffer::alignment> arena(scratch.as<std::byte>());
    work.first_problem = first;
    work.place(arena);
    if constexpr (std::is_same_v<T, float>) {
      HWY_DYNAMIC_DISPATCH(solve_float)(batch, work, iteration.schedule);
    } else {
      HWY_DYNAMIC_DISPATCH(solve_double)(batch, work, iteration.schedule);
    }
  });
}

template struct IterationOnCpu<float>;
template struct IterationOnCpu<double>;

}  // namespace batchprox::denoising
#endif
