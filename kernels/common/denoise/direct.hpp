// The method `direct`, from the caller's data to its result, for one bundle.
//
// A back end gives an `Engine`, which holds the batch and the bundle. Each of its calls sees all
// that the ones before it wrote:
//   signals(phase)    phase(batch, bundle, signal) for every signal
//   segments(phase)   phase(batch, bundle, segment) for every segment
//   problems(phase)   phase(lanes, batch, bundle, problem), with lanes as in one_thread.hpp
//   runs(phase)       phase(batch, bundle, segment, run) on runs that cover every sample
//   sweep(pass)       smoother-inl.h on the wanted signals, at least
//   any_wanted()      false once it knows that no signal is wanted
#pragma once

#include "common/denoise/dual.hpp"

namespace batchprox::denoising {

// The samples first, first + step, … of a segment, below `last`.
struct Run {
  Index first;
  Index last;
  int step;
};

// How many sweeps a bundle needs is not known before, so progress is a guess.
inline double guess_finished_share(int sweeps) {
  constexpr double typical = 20;
  return sweeps / (sweeps + typical);
}

// Also reports the problem, if the signal is its first.
BATCHPROX_HD void report_signal(const UntypedBatch& batch, const Bundle& bundle, Index i,
                                double residual, double noise) {
  const Index problem = i / batch.signals;
  const Outcome& outcome = bundle.outcomes[problem];
  batch.report.signal(bundle.first_signal + i, outcome.status,
                      {.weight = bundle(Field::weight, i),
                       .removed = std::sqrt(residual / bundle(Field::mass, i)),
                       .noise = noise,
                       .skipped = bundle(Field::skipped, i) != 0});
  if (i == problem * batch.signals) {
    batch.report.problem(bundle.first_problem + problem, outcome, batch.settings.tolerance);
  }
}

namespace phase {

struct LoadRun {
  template <class T>
  BATCHPROX_HD void operator()(const SignalBatch<T>& batch, const Bundle& bundle,
                               const Segment& segment, Run run) const {
    const GivenSignal<T> given = batch.given(bundle.first_signal + segment.signal);
    const T* const b = given.values + segment.first;
    const T* const w = given.weights;
    if (w == nullptr) {
      for (Index k = run.first; k < run.last; k += run.step) {
        bundle.data[bundle.position(segment, k)] = b[k];
      }
      return;
    }
    for (Index k = run.first; k < run.last; k += run.step) {
      const T weight = w[segment.first + k];
      const Index at = bundle.position(segment, k);
      bundle.data[at] = weight == 0 ? not_a_number<T> : b[k];
      bundle.sample_weights[at] = weight >= 0 ? weight : not_a_number<T>;
    }
  }
};

struct WantAll {
  BATCHPROX_HD void operator()(const UntypedBatch& /*batch*/, const Bundle& bundle, Index i) const {
    bundle(Field::wanted, i) = 1;
  }
};

// A skipped signal is solved as if it were all zeros, which add nothing to its problem.
struct PrepareSignal {
  BATCHPROX_HD void operator()(const UntypedBatch& batch, const Bundle& bundle, Index i) const {
    const bool skipped = batch.skip_empty && bundle(Field::present, i) < batch.order &&
                         bundle(Field::infinite, i) == 0;
    bundle(Field::skipped, i) = skipped ? 1 : 0;
    bundle(Field::weight, i) = batch.weights[bundle.first_signal + i];
    if (!skipped) return;
    bundle(Field::offset, i) = bundle(Field::moment, i) = bundle(Field::energy, i) = 0;
    bundle(Field::present, i) = bundle(Field::mass, i) = static_cast<double>(batch.samples);
  }
};

struct ClearSkipped {
  BATCHPROX_HD void operator()(const UntypedBatch& /*batch*/, const Bundle& bundle,
                               const Segment& segment) const {
    if (bundle(Field::skipped, segment.signal) == 0) return;
    for (Index k = 0; k < segment.length; ++k) {
      bundle.data[bundle.position(segment, k)] = 0;
      if (bundle.sample_weights != nullptr) bundle.sample_weights[bundle.position(segment, k)] = 1;
    }
  }
};

// A problem gets the status of its first faulty signal.
struct AdmitProblem {
  template <class Lanes>
  BATCHPROX_HD void operator()(Lanes& lanes, const UntypedBatch& batch, const Bundle& bundle,
                               Index problem) const {
    const Members own = members(batch, problem);
    Index faulty = own.first + lanes.first();
    while (faulty < own.last && status_of(batch, bundle, faulty) == Status::ok) {
      faulty += lanes.size();
    }
    faulty = static_cast<Index>(-lanes.max(-static_cast<double>(faulty)));
    const double lambda = batch.lambda[bundle.first_problem + problem];
    const Status status = !is_positive_finite(lambda) ? Status::bad_step
                          : faulty < own.last         ? status_of(batch, bundle, faulty)
                                                      : Status::ok;
    for (Index i = own.first + lanes.first(); i < own.last; i += lanes.size()) {
      bundle(Field::wanted, i) = status == Status::ok ? 1 : 0;
    }
    if (lanes.first() == 0) bundle.outcomes[problem] = {status, lambda, 0, 0, 1};
  }

 private:
  BATCHPROX_HD static Status status_of(const UntypedBatch& batch, const Bundle& bundle, Index i) {
    if (bundle(Field::infinite, i) != 0 || bundle(Field::present, i) < batch.order) {
      return Status::not_finite;
    }
    if (!is_finite(bundle(Field::mass, i)) || !is_positive_finite(bundle(Field::weight, i)) ||
        !is_positive_finite(batch.noise[bundle.first_signal + i])) {
      return Status::bad_weight;
    }
    return is_finite(bundle(Field::energy, i)) ? Status::ok : Status::overflow;
  }
};

struct StoreRun {
  template <class T>
  BATCHPROX_HD void operator()(const SignalBatch<T>& batch, const Bundle& bundle,
                               const Segment& segment, Run run) const {
    const Index start = (bundle.first_signal + segment.signal) * batch.samples + segment.first;
    const bool ok = bundle.outcomes[segment.signal / batch.signals].status == Status::ok;
    T* const x = batch.x + start;
    if (ok && bundle(Field::skipped, segment.signal) == 0) {
      for (Index k = run.first; k < run.last; k += run.step) {
        x[k] = static_cast<T>(bundle.data[bundle.position(segment, k)]);
      }
      return;
    }
    for (Index k = run.first; k < run.last; k += run.step) {
      x[k] = ok ? batch.b[start + k] : not_a_number<T>;
    }
  }
};

struct ReportSignal {
  BATCHPROX_HD void operator()(const UntypedBatch& batch, const Bundle& bundle, Index i) const {
    report_signal(batch, bundle, i, bundle(Field::residual, i), not_a_number<double>);
  }
};

}  // namespace phase

// Leaves the signals of the sound problems wanted.
BATCHPROX_ON_EITHER_SIDE
template <class Engine>
BATCHPROX_HD void load_bundle(Engine& engine, const UntypedBatch& batch) {
  engine.runs(phase::LoadRun{});
  engine.signals(phase::WantAll{});
  engine.sweep(Pass::describe);
  engine.signals(phase::PrepareSignal{});
  if (batch.skip_empty) engine.segments(phase::ClearSkipped{});
  engine.problems(phase::AdmitProblem{});
}

// Replaces the data by the optimum.
BATCHPROX_ON_EITHER_SIDE
template <class Engine, class T>
BATCHPROX_HD void fit_bundle(Engine& engine, const SignalBatch<T>& batch) {
  solve_dual(engine, batch);
  engine.signals(phase::WantAll{});
  engine.sweep(Pass::fit);
  engine.problems(phase::CertifyFit{});
}

// For a given λ. choice.hpp has its counterpart.
BATCHPROX_ON_EITHER_SIDE
template <class Engine, class T>
BATCHPROX_HD void solve_bundle(Engine& engine, const SignalBatch<T>& batch) {
  load_bundle(engine, batch);
  fit_bundle(engine, batch);
  engine.runs(phase::StoreRun{});
  engine.signals(phase::ReportSignal{});
}

}  // namespace batchprox::denoising
