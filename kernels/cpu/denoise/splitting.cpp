#include "common/denoise/splitting.hpp"

#include <algorithm>

#include "cpu/denoise/schedule.hpp"
#include "cpu/denoise/solvers.hpp"
#include "cpu/parallel.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "cpu/denoise/splitting.cpp"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace batchprox::denoising::HWY_NAMESPACE {

struct OneThread {
  static constexpr int step = 1;
  static int first() { return 0; }
  static int size() { return 1; }
  static void sync() {}
  template <class T>
  static T sum(T value) {
    return value;
  }
  template <class T>
  static T max(T value) {
    return value;
  }
  template <class T>
  static const T* window(int /*slot*/, const T* values, int /*count*/) {
    return values;
  }
};

// The phases are inlined here, where their loops vectorise for this instruction set.
template <class Phase, class T>
[[gnu::flatten]] HWY_NOINLINE void run_tiles(Phase phase, const Batch<T>& batch,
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
  const Batch<T>& batch;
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
void solve(const Batch<T>& batch, Work<T>& work, Schedule& schedule) {
  const Engine<T> engine{batch, work, schedule};
  with_operator(work.regulariser, batch.order,
                [&]<class L>(L* /*kind*/) { iterate<L>(engine, batch, work); });
}

void solve_float(const Batch<float>& batch, Work<float>& work, Schedule& schedule) {
  solve(batch, work, schedule);
}

void solve_double(const Batch<double>& batch, Work<double>& work, Schedule& schedule) {
  solve(batch, work, schedule);
}

}  // namespace batchprox::denoising::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace batchprox::denoising {

HWY_EXPORT(solve_float);
HWY_EXPORT(solve_double);

namespace {

// A group stays in the cache for all its iterations, if it fits.
template <class T>
struct Plan {
  Plan(Cpu backend, const Batch<T>& batch, const Regulariser<T>& regulariser,
       const Progress& progress)
      : values(batch.signals * batch.samples),
        problems(std::clamp(policy::cpu_group_values / values, Index{1}, batch.problems)),
        schedule(backend, divide_up(batch.problems, problems), problems * values, progress) {
    Work<T>(batch, regulariser, problems, policy::cpu_tile).place(counter);
  }

  Index values;    // of a problem
  Index problems;  // of a group
  Schedule schedule;
  Carver<Scratch::alignment> counter;
};

}  // namespace

template <class T>
std::size_t IterationOnCpu<T>::scratch_size(Cpu backend, const Batch<T>& batch,
                                            const Regulariser<T>& regulariser) {
  const Plan<T> plan(backend, batch, regulariser, {});
  return plan.schedule.groups_at_once() * plan.counter.used;
}

template <class T>
void IterationOnCpu<T>::solve(Cpu backend, const Batch<T>& batch, const Regulariser<T>& regulariser,
                              const Progress& progress) {
  Plan<T> plan(backend, batch, regulariser, progress);
  plan.schedule.run(plan.counter.used, [&](Index group, const Scratch& scratch) {
    const Index first = group * plan.problems;
    Work<T> work(batch, regulariser, std::min(plan.problems, batch.problems - first),
                 policy::cpu_tile);
    Carver<Scratch::alignment> carver{scratch.as<std::byte>()};
    work.first_problem = first;
    work.place(carver);
    if constexpr (std::is_same_v<T, float>) {
      HWY_DYNAMIC_DISPATCH(solve_float)(batch, work, plan.schedule);
    } else {
      HWY_DYNAMIC_DISPATCH(solve_double)(batch, work, plan.schedule);
    }
  });
}

template struct IterationOnCpu<float>;
template struct IterationOnCpu<double>;

}  // namespace batchprox::denoising
#endif
