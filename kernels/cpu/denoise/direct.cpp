#include <algorithm>

#include "common/denoise/choice.hpp"
#include "common/denoise/one_thread.hpp"
#include "cpu/denoise/schedule.hpp"
#include "cpu/denoise/solvers.hpp"
#include "cpu/denoise/sweeps.hpp"
#include "cpu/parallel.hpp"

namespace batchprox::denoising {
namespace {

// One thread drives a bundle; `workers` threads share its packs, each with its own history.
template <class T>
class PackEngine {
 public:
  PackEngine(const SignalBatch<T>& batch, const Bundle& bundle, Schedule& schedule, Index workers,
             double* history, Index history_per_worker)
      : batch_(batch),
        bundle_(bundle),
        schedule_(schedule),
        workers_(workers),
        history_(history),
        history_per_worker_(history_per_worker) {}

  template <class Phase>
  void signals(Phase phase) const {
    for (Index i = 0; i < bundle_.signals; ++i) phase(batch_, bundle_, i);
  }

  template <class Phase>
  void segments(Phase phase) const {
    for (Index i = 0; i < bundle_.signals; ++i) phase(batch_, bundle_, bundle_.segment(i));
  }

  template <class Phase>
  void problems(Phase phase) const {
    OneThread lanes;
    for (Index i = 0; i < bundle_.problems; ++i) phase(lanes, batch_, bundle_, i);
  }

  template <class Phase>
  void tiles(Phase phase) const {
    OneThread lanes;
    NoiseScratch scratch;
    for (Index i = 0; i < bundle_.signals; ++i) {
      schedule_.poll(0);
      for (Index tile = 0; tile < noise_tiles(bundle_.samples); ++tile) {
        phase(lanes, scratch, batch_, bundle_, i, tile);
      }
    }
  }

  // A pack's runs at the same samples follow each other, while its lines are in the cache.
  template <class Phase>
  void runs(Phase phase) const {
    each_pack([&](Index first, Index last, Index /*worker*/) {
      const Index origin = bundle_.origin(first, 1);
      for (Index k = 0; k < bundle_.samples; k += policy::cpu_transpose_tile) {
        const Run run{k, std::min(k + policy::cpu_transpose_tile, bundle_.samples), 1};
        for (Index i = first; i < last; ++i) {
          phase(batch_, bundle_, Segment{i, i, 0, bundle_.samples, origin + i - first}, run);
        }
      }
    });
  }

  void sweep(Pass pass) {
    ++sweeps_;
    each_pack([&](Index first, Index last, Index worker) {
      if (!any_wanted(first, last)) return;
      if (pass != Pass::describe) schedule_.poll(guess_finished_share(sweeps_));
      sweep_pack(pass, bundle_, first, history_ + worker * history_per_worker_);
    });
  }

  [[nodiscard]] bool any_wanted() const { return any_wanted(0, bundle_.signals); }

 private:
  [[nodiscard]] bool any_wanted(Index first, Index last) const {
    for (Index i = first; i < last; ++i) {
      if (bundle_.wants(i)) return true;
    }
    return false;
  }

  template <class Body>
  void each_pack(const Body& body) const {
    const Index width = bundle_.width;
    const Index packs = divide_up(bundle_.signals, width);
    cpu::parallel_for(schedule_.inner(), workers_, 1, [&](Index first_worker, Index last_worker) {
      for (Index pack = packs * first_worker / workers_; pack < packs * last_worker / workers_;
           ++pack) {
        body(pack * width, std::min((pack + 1) * width, bundle_.signals), first_worker);
      }
    });
  }

  const SignalBatch<T>& batch_;
  const Bundle& bundle_;
  Schedule& schedule_;
  Index workers_;
  double* history_;
  Index history_per_worker_;
  int sweeps_ = 0;
};

// Lanes without a signal must hold ordinary numbers, which are never slow to compute with.
void clear_spare_lanes(const Bundle& bundle) {
  std::fill_n(bundle.fields, bundle.signal_capacity * static_cast<Index>(Field::count), 1.0);
  double* const weights =
      bundle.chosen_weights != nullptr ? bundle.chosen_weights : bundle.sample_weights;
  for (Index i = bundle.signals; i % bundle.width != 0; ++i) {
    const Segment spare = bundle.segment(i);
    for (Index k = 0; k < bundle.samples; ++k) {
      bundle.data[bundle.position(spare, k)] = 0;
      if (weights != nullptr) weights[bundle.position(spare, k)] = 1;
    }
  }
}

// On the CPU a signal is always one segment.
template <class T>
BundleLayout choose_layout(const SignalBatch<T>& batch) {
  if (batch.problems * batch.signals <= policy::cpu_scalar_signals) {
    return {batch, 1, 1, batch.samples};
  }
  // Two packs waste fewer lanes than one where the signals of a problem do not divide the width.
  const Index lanes = vector_lanes();
  const Index packs = lanes % batch.signals == 0 ? 1 : 2;
  return {batch, std::clamp(packs * lanes / batch.signals, Index{1}, batch.problems), lanes,
          batch.samples};
}

// Threads cannot share a single pack.
Index shareable_values(const BundleLayout& layout) {
  return layout.signal_capacity > layout.width ? layout.values() : 0;
}

// How the threads share a batch, and the memory that they need.
struct DirectSchedule {
  template <class T>
  DirectSchedule(Cpu backend, const SignalBatch<T>& batch, const Progress& progress)
      : layout(choose_layout(batch)),
        schedule(backend, divide_up(batch.problems, layout.problems), shareable_values(layout),
                 progress),
        workers(std::min({Index{cpu::thread_count(schedule.inner())},
                          layout.signal_capacity / layout.width,
                          divide_up(layout.values(), policy::cpu_task_values)})),
        history(layout.width * layout.history) {}

  [[nodiscard]] std::size_t bundle_bytes() const {
    return (workers * history + layout.doubles()) * sizeof(double);
  }

  BundleLayout layout;
  Schedule schedule;
  Index workers;  // on one bundle
  Index history;  // of each worker
};

}  // namespace

template <class T>
std::size_t DirectOnCpu<T>::scratch_size(Cpu backend, const SignalBatch<T>& batch) {
  const Progress none;
  const DirectSchedule direct(backend, batch, none);
  return direct.schedule.bundles_at_once() * direct.bundle_bytes();
}

template <class T>
void DirectOnCpu<T>::solve(Cpu backend, const SignalBatch<T>& batch, const Progress& progress) {
  DirectSchedule direct(backend, batch, progress);
  direct.schedule.run(direct.bundle_bytes(), [&](Index index, const AlignedBuffer& scratch) {
    auto* const history = scratch.as<double>();
    Bundle bundle = direct.layout.bundle(batch, index, history + direct.workers * direct.history);
    clear_spare_lanes(bundle);
    PackEngine<T> engine(batch, bundle, direct.schedule, direct.workers, history, direct.history);
    batch.choose ? choose_and_solve_bundle(engine, batch, bundle) : solve_bundle(engine, batch);
  });
}

template struct DirectOnCpu<float>;
template struct DirectOnCpu<double>;

}  // namespace batchprox::denoising
