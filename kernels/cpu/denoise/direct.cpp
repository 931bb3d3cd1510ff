#include "common/denoise/direct.hpp"

#include <algorithm>

#include "cpu/denoise/schedule.hpp"
#include "cpu/denoise/solvers.hpp"
#include "cpu/denoise/sweeps.hpp"
#include "cpu/parallel.hpp"

namespace batchprox::denoising {
namespace {

// One thread drives a group; `workers` threads share its packs, each with its own factors.
class PackTeam {
 public:
  PackTeam(Schedule& schedule, Index workers, double* factors, Index factors_per_worker)
      : schedule_(schedule), workers_(workers), factors_(factors), share_(factors_per_worker) {}

  template <class Body>
  void each(Index count, const Body& body) const {
    for (Index i = 0; i < count; ++i) body(i);
  }

  template <class Test>
  [[nodiscard]] bool any(Index count, const Test& test) const {
    for (Index i = 0; i < count; ++i) {
      if (test(i)) return true;
    }
    return false;
  }

  // A pack's runs at the same samples follow each other, while its lines are in the cache.
  template <class Body>
  void each_run(const Group& group, const Body& body) const {
    each_pack(group, [&](Index first, Index last, Index /*worker*/) {
      for (Index k = 0; k < group.samples; k += policy::cpu_transpose_tile) {
        const Index end = std::min(k + policy::cpu_transpose_tile, group.samples);
        for (Index i = first; i < last; ++i) body(i, k, end, 1);
      }
    });
  }

  template <Pass pass>
  void sweep(const Group& group, int stride) {
    // How many sweeps a group needs is not known before; this is the usual number.
    constexpr double typical = 20;
    ++sweeps_;
    each_pack(group, [&](Index first, Index last, Index worker) {
      if (!any(last - first, [&](Index i) { return group(Field::wanted, first + i) != 0; })) return;
      if (pass != Pass::survey) schedule_.poll(sweeps_ / (sweeps_ + typical));
      sweep_pack(pass, group, first, stride, factors_ + worker * share_);
    });
  }

 private:
  template <class Body>
  void each_pack(const Group& group, const Body& body) const {
    const Index packs = divide_up(group.signals, group.width);
    cpu::parallel_for(schedule_.inner(), workers_, 1, [&](Index first_worker, Index last_worker) {
      for (Index pack = packs * first_worker / workers_; pack < packs * last_worker / workers_;
           ++pack) {
        body(pack * group.width, std::min((pack + 1) * group.width, group.signals), first_worker);
      }
    });
  }

  Schedule& schedule_;
  Index workers_;
  double* factors_;
  Index share_;
  int sweeps_ = 0;
};

// Lanes without a signal must hold ordinary numbers, which are never slow to compute with.
void clear_spare_lanes(const Group& group) {
  std::fill_n(group.fields, group.capacity * static_cast<Index>(Field::count), 1.0);
  for (Index i = group.signals; i % group.width != 0; ++i) {
    const Index column = group.column(i);
    for (Index k = 0; k < group.samples; ++k) {
      group.data[column + k * group.width] = 0;
      if (group.sample_weights != nullptr) group.sample_weights[column + k * group.width] = 1;
    }
  }
}

template <class T>
GroupLayout choose_layout(const Batch<T>& batch) {
  if (batch.problems * batch.signals <= policy::cpu_scalar_signals) return {batch, 1, 1};
  // Two packs waste fewer lanes than one where the signals of a problem do not divide the width.
  const Index lanes = vector_lanes();
  const Index packs = lanes % batch.signals == 0 ? 1 : 2;
  return {batch, std::clamp(packs * lanes / batch.signals, Index{1}, batch.problems), lanes};
}

struct Plan {
  template <class T>
  Plan(Cpu backend, const Batch<T>& batch, const Progress& progress)
      : layout(choose_layout(batch)),
        schedule(backend, divide_up(batch.problems, layout.problems),
                 layout.capacity * batch.samples, progress),
        workers(
            std::min({Index{cpu::thread_count(schedule.inner())}, layout.capacity / layout.width,
                      divide_up(layout.capacity * batch.samples, policy::cpu_task_values)})),
        factors(layout.width * layout.factors) {}

  [[nodiscard]] std::size_t group_bytes() const {
    return (workers * factors + layout.doubles()) * sizeof(double);
  }

  GroupLayout layout;
  Schedule schedule;
  Index workers;  // on one group
  Index factors;  // of each worker
};

}  // namespace

template <class T>
std::size_t DirectOnCpu<T>::scratch_size(Cpu backend, const Batch<T>& batch) {
  const Plan plan(backend, batch, {});
  return plan.schedule.groups_at_once() * plan.group_bytes();
}

template <class T>
void DirectOnCpu<T>::solve(Cpu backend, const Batch<T>& batch, const Progress& progress) {
  Plan plan(backend, batch, progress);
  plan.schedule.run(plan.group_bytes(), [&](Index index, const Scratch& scratch) {
    auto* const memory = scratch.as<double>();
    const Group group = plan.layout.group(batch, index, memory + plan.workers * plan.factors);
    clear_spare_lanes(group);
    PackTeam team(plan.schedule, plan.workers, memory, plan.factors);
    solve_group(team, batch, group);
  });
}

template struct DirectOnCpu<float>;
template struct DirectOnCpu<double>;

}  // namespace batchprox::denoising
