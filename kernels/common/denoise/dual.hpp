// Newton's method on the dual. For p on the simplex the signals separate: each is a Whittaker
// smoothing with qᵢ = pᵢωᵢ / λ. At the optimum rᵢ = √(ωᵢ residualᵢ) is the same wherever pᵢ > 0.
// direct.hpp describes the engine and its phases.
#pragma once

#include "batchprox/threshold.hpp"
#include "common/denoise/bundle.hpp"

namespace batchprox::denoising {

// How far rounding alone can move the root of a signal's residual.
BATCHPROX_HD double residual_rounding(const Bundle& bundle, Index signal) {
  return 4 * detail::epsilon<double> * std::sqrt(bundle(Field::energy, signal));
}

// One problem of a bundle, as the lanes that share it see it. Each lane keeps to its own signals.
template <class Lanes>
class DualProblem {
 public:
  BATCHPROX_HD DualProblem(Lanes& lanes, const UntypedBatch& batch, const Bundle& bundle,
                           Index problem)
      : outcome(bundle.outcomes[problem]),
        wanted(bundle.wants(problem * batch.signals)),
        lanes_(lanes),
        bundle_(bundle),
        problem_(problem),
        signals_(batch.signals),
        first_(problem * batch.signals + lanes.first()),
        last_((problem + 1) * batch.signals) {
    lanes.sync();  // Every lane has read what `finish` writes.
  }

  // Scales `dual` onto the simplex, and sets `q` from it.
  BATCHPROX_HD void adopt_dual() const {
    constexpr double interpolation = 1e150;  // Beyond this q, x is b and products could overflow.
    double sum = 0;
    for (Index i = first_; i < last_; i += lanes_.size()) sum += bundle_(Field::dual, i);
    sum = lanes_.sum(sum);
    for (Index i = first_; i < last_; i += lanes_.size()) {
      double& dual = bundle_(Field::dual, i);
      dual = is_positive_finite(sum) ? dual / sum : 1.0 / signals_;
      bundle_(Field::q, i) =
          smaller(dual * bundle_(Field::weight, i) / outcome.lambda, interpolation);
    }
  }

  // The dual value at p is the objective with Σ pᵢrᵢ² in the place of max rᵢ². Differences among
  // the rᵢ that rounding explains do not count, or a smooth signal could never be certified.
  BATCHPROX_HD void certify() {
    double roughness = 0;
    double worst = 0;
    double surely_worst = 0;
    double mean = 0;
    for (Index i = first_; i < last_; i += lanes_.size()) {
      const double weight = bundle_(Field::weight, i);
      const double root = std::sqrt(bundle_(Field::residual, i));
      const double rounding = residual_rounding(bundle_, i);
      const double low = larger(root - rounding, 0.0);
      roughness += bundle_(Field::roughness, i);
      worst = larger(worst, weight * bundle_(Field::residual, i));
      surely_worst = larger(surely_worst, weight * low * low);
      mean += bundle_(Field::dual, i) * weight * (root + rounding) * (root + rounding);
    }
    roughness = lanes_.sum(roughness);
    worst = lanes_.max(worst);
    surely_worst = lanes_.max(surely_worst);
    mean = lanes_.sum(mean);
    outcome.objective = outcome.lambda * roughness + worst;
    outcome.gap = surely_worst > mean ? (surely_worst - mean) / outcome.objective : 0;
    if (!is_finite(outcome.objective + mean)) outcome.status = Status::overflow;
  }

  // 1/rᵢ is concave and nearly linear in pᵢ. Its tangent reaches the level −t at
  // pᵢ = slope · (key − t)₊, so Σ pᵢ = 1 is the threshold equation. The levels fall to the
  // optimum's.
  BATCHPROX_HD void improve_dual() const {
    // The terms take the place of two fields that the next sweep writes anew.
    constexpr Field key = Field::residual;
    constexpr Field slope = Field::slope;
    constexpr Equation<double> equation{1, 0};
    Threshold<double> best{-infinity<double>, 0};
    double top = -infinity<double>;
    for (Index i = first_; i < last_; i += lanes_.size()) {
      const Term<double> term = tangent(i);
      bundle_(key, i) = term.key;
      bundle_(slope, i) = term.slope;
      if (term.slope == 0) continue;
      const Threshold<double> bound = one_term_bound(equation, term);
      if (bound.pivot > best.pivot || (bound.pivot == best.pivot && bound.offset > best.offset)) {
        best = bound;
      }
      top = larger(top, term.key);
    }
    top = lanes_.max(top);
    if (!is_finite(top)) return;
    const double pivot = lanes_.max(best.pivot);
    const double offset = lanes_.max(best.pivot == pivot ? best.offset : -infinity<double>);
    // ActiveSums::add fuses its product on a GPU, and `direct` must round as it does on the CPU.
    const auto sums_at = [&](Threshold<double> at) {
      ActiveSums<double> sums;
      for (Index i = first_; i < last_; i += lanes_.size()) {
        if (!at.reached_by(bundle_(key, i))) continue;
        sums.moment += bundle_(slope, i) * (bundle_(key, i) - at.pivot);
        sums.slope += bundle_(slope, i);
      }
      return ActiveSums<double>{lanes_.sum(sums.moment), lanes_.sum(sums.slope)};
    };
    const Threshold<double> t = solve_threshold(equation, {pivot, offset}, top, sums_at);
    for (Index i = first_; i < last_; i += lanes_.size()) {
      bundle_(Field::dual, i) = bundle_(slope, i) * t.excess(bundle_(key, i));
    }
    adopt_dual();
  }

  // Stores the outcome, and whether the next sweep must cover the problem.
  BATCHPROX_HD void finish(bool still_wanted) const {
    for (Index i = first_; i < last_; i += lanes_.size()) {
      bundle_(Field::wanted, i) = still_wanted ? 1 : 0;
    }
    if (lanes_.first() == 0) bundle_.outcomes[problem_] = outcome;
  }

  Outcome outcome;
  bool wanted;

 private:
  // A polynomial has no residual at any p. It gets the slope 0, and so p = 0.
  [[nodiscard]] BATCHPROX_HD Term<double> tangent(Index i) const {
    const double weight = bundle_(Field::weight, i);
    const double residual = bundle_(Field::residual, i);
    const double level = 1 / std::sqrt(weight * residual);
    const double rise = level * (bundle_(Field::slope, i) / residual) * (weight / outcome.lambda);
    const Term<double> term{smaller(rise * bundle_(Field::dual, i) - level, 0.0), 1 / rise};
    return is_positive_finite(term.slope) && is_finite(level) ? term : Term<double>{0, 0};
  }

  Lanes& lanes_;
  const Bundle& bundle_;
  Index problem_;
  Index signals_;
  Index first_;
  Index last_;
};

namespace phase {

// If x = `batch.start` is a smoothing of b, then LᵀLx = qW (b − x), which gives its q as
// ⟨Lx, L(b − x)⟩ / residual. This leaves a segment's share of those in `roughness` and `residual`.
struct MeasureStart {
  template <class T>
  BATCHPROX_HD void operator()(const SignalBatch<T>& batch, const Bundle& bundle,
                               const Segment& segment) const {
    const Index signal = bundle.first_signal + segment.signal;
    const GivenSignal<T> given = batch.given(signal);
    const T* const x = batch.start + signal * batch.samples;
    const auto error = [&](Index k) {
      BATCHPROX_ASSERT(k < batch.samples);
      return given.weight(k) == 0 ? 0 : static_cast<double>(given.values[k]) - x[k];
    };
    double residual = 0;
    double product = 0;
    for (Index k = segment.first; k < segment.first + segment.length; ++k) {
      residual += given.weight(k) * error(k) * error(k);
      if (k + batch.order >= batch.samples) continue;
      double of_x = 0;
      double of_error = 0;
      for (int j = 1; j <= batch.order; ++j) {
        const double factor = difference_factor(batch.order, batch.time, k, j);
        of_x += factor * (static_cast<double>(x[k + j]) - x[k]);
        of_error += factor * (error(k + j) - error(k));
      }
      product += of_x * of_error;
    }
    bundle.of_segment(Field::residual, segment.number) = residual;
    bundle.of_segment(Field::roughness, segment.number) = product;
  }
};

// Sets p, up to a factor: from MeasureStart, or else the same for all.
struct GuessDual {
  bool warm;

  BATCHPROX_HD void operator()(const UntypedBatch& /*batch*/, const Bundle& bundle, Index i) const {
    double dual = 1;
    if (warm) {
      dual = bundle.total(Field::roughness, i) /
             (bundle.total(Field::residual, i) * bundle(Field::weight, i));
    }
    bundle(Field::dual, i) = is_positive_finite(dual) ? dual : 0;
  }
};

struct BeginNewton {
  template <class Lanes>
  BATCHPROX_HD void operator()(Lanes& lanes, const UntypedBatch& batch, const Bundle& bundle,
                               Index index) const {
    const DualProblem<Lanes> problem(lanes, batch, bundle, index);
    problem.adopt_dual();
    problem.finish(problem.outcome.status == Status::ok && batch.signals > 1);
  }
};

struct NewtonStep {
  template <class Lanes>
  BATCHPROX_HD void operator()(Lanes& lanes, const UntypedBatch& batch, const Bundle& bundle,
                               Index index) const {
    DualProblem<Lanes> problem(lanes, batch, bundle, index);
    if (!problem.wanted) return;
    problem.certify();
    const bool done = problem.outcome.status != Status::ok ||
                      problem.outcome.gap <= batch.settings.tolerance ||
                      problem.outcome.iterations >= batch.settings.max_iterations;
    if (!done) {
      problem.improve_dual();
      ++problem.outcome.iterations;
    }
    problem.finish(!done);
  }
};

struct CertifyFit {
  template <class Lanes>
  BATCHPROX_HD void operator()(Lanes& lanes, const UntypedBatch& batch, const Bundle& bundle,
                               Index index) const {
    DualProblem<Lanes> problem(lanes, batch, bundle, index);
    if (problem.outcome.status == Status::ok) problem.certify();
    problem.finish(false);
  }
};

}  // namespace phase

// Leaves the optimal `q` of every signal.
BATCHPROX_ON_EITHER_SIDE
template <class Engine, class T>
BATCHPROX_HD void solve_dual(Engine& engine, const SignalBatch<T>& batch) {
  if (batch.start != nullptr) engine.segments(phase::MeasureStart{});
  engine.signals(phase::GuessDual{batch.start != nullptr});
  engine.problems(phase::BeginNewton{});
  if (batch.signals == 1) return;
  for (Index step = 0; step < batch.settings.max_iterations && engine.any_wanted(); ++step) {
    engine.sweep(Pass::newton);
    engine.problems(phase::NewtonStep{});
  }
}

}  // namespace batchprox::denoising
