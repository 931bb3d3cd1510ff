// The choice of λ and ω. Cross-validation proposes a q for each signal on its own, and that q is
// raised until what it removes looks like noise. Then ωᵢ = 1 / residualᵢ and λ = 1 / Σ qᵢ residualᵢ
// make those smoothings the joint optimum. direct.hpp describes the engine and its phases.
#pragma once

#include "common/denoise/bundle.hpp"
#include "common/denoise/noise.hpp"

namespace batchprox::denoising {

// How far rounding alone can move the root of a signal's residual.
BATCHPROX_HD double residual_rounding(const Bundle& bundle, Index signal) {
  return 4 * detail::epsilon<double> * std::sqrt(bundle(Field::energy, signal));
}

// The verdict on a signal after a sweep that assessed it.
BATCHPROX_HD bool removes_only_noise(const Bundle& bundle, Index signal) {
  const ErrorSums sums{bundle(Field::counted, signal), bundle(Field::residual, signal),
                       bundle(Field::roots, signal), bundle(Field::largest, signal)};
  if (std::sqrt(sums.squares) <= residual_rounding(bundle, signal)) return true;
  const bool guessed = bundle(Field::stride, signal) != 1;
  if (guessed && sums.count < policy::fewest_assessed_samples) return false;
  return looks_like_noise(sums, bundle.samples, bundle(Field::trace, signal) / sums.count,
                          guessed ? policy::most_excused_correlation : infinity<double>,
                          [&](int j) { return bundle(Field::lagged + j, signal); });
}

// The q that acts on every `stride`-th sample of a signal as q = 1 does on evenly spaced samples
// of weight 1.
BATCHPROX_HD double unit_q(const Bundle& bundle, Index signal, int stride) {
  double unit = 1;
  for (int level = 1; level <= bundle.order; ++level) {
    double spacing = stride;
    if (bundle.time != nullptr) {
      spacing *= level * (bundle.time[bundle.samples - 1] - bundle.time[0]) / (bundle.samples - 1);
    }
    unit /= spacing * spacing;
  }
  return unit / (bundle(Field::mass, signal) / bundle(Field::present, signal));
}

// Dividing q by this doubles the width of the smoothing.
BATCHPROX_HD double octave(int order) { return 1U << (2U * order); }

// The octaves from policy::largest_q to a smoothing as wide as the signal.
BATCHPROX_HD int grid_size(const Bundle& bundle, int stride) {
  int size = 2 + 4 / bundle.order;
  for (Index width = stride; width < bundle.samples; width *= 2) ++size;
  return size;
}

namespace phase {

// One step of the search for the best score: to the top of the grid, down it, or to one side of
// the best point so far.
struct ProposeQ {
  enum class Move { top, down, above_best, below_center };
  Move move;
  int stride;
  double ratio;

  BATCHPROX_HD void operator()(const UntypedBatch& /*batch*/, const Bundle& bundle, Index i) const {
    if (!bundle.wants(i)) return;
    double& q = bundle(Field::q, i);
    if (move == Move::top) {
      q = bundle(Field::best_q, i) = policy::largest_q * unit_q(bundle, i, stride);
      bundle(Field::best_score, i) = bundle(Field::best_kept, i) = infinity<double>;
    } else if (move == Move::down) {
      q /= ratio;
    } else if (move == Move::above_best) {
      bundle(Field::center, i) = bundle(Field::best_q, i);
      q = bundle(Field::center, i) * ratio;
    } else {
      q = bundle(Field::center, i) / ratio;
    }
  }
};

// The score is generalised cross-validation, or with a known noise level the unbiased estimate of
// the error.
struct KeepBestScore {
  BATCHPROX_HD void operator()(const UntypedBatch& batch, const Bundle& bundle, Index i) const {
    if (!bundle.wants(i)) return;
    const double residual = bundle(Field::residual, i);
    const double trace = bundle(Field::trace, i);
    const double sigma = batch.noise[bundle.first_signal + i];
    const double left = bundle(Field::counted, i) - trace;
    const double score = batch.noise.values == nullptr ? residual / (left * left)
                                                       : residual + 2 * sigma * sigma * trace;
    if (!(score < bundle(Field::best_score, i))) return;
    bundle(Field::best_score, i) = score;
    bundle(Field::best_q, i) = bundle(Field::q, i);
    bundle(Field::best_kept, i) = trace / bundle(Field::counted, i);
  }
};

// A search whose grid ends up at interpolation has failed, and refining it would not change that.
struct AbandonSearch {
  BATCHPROX_HD void operator()(const UntypedBatch& batch, const Bundle& bundle, Index i) const {
    if (!bundle.wants(i) || batch.noise.values != nullptr) return;
    if (bundle(Field::best_kept, i) <= policy::interpolating_freedom) return;
    bundle(Field::stride, i) = bundle(Field::wanted, i) = 0;
  }
};

// Noise that is correlated between neighbours passes for signal, and cross-validation then keeps
// most degrees of freedom. Such a signal stays wanted, for a search on samples further apart.
struct SettleStride {
  int stride;

  BATCHPROX_HD void operator()(const UntypedBatch& batch, const Bundle& bundle, Index i) const {
    if (!bundle.wants(i) && bundle(Field::stride, i) != 0) return;
    const bool found =
        batch.noise.values != nullptr || bundle(Field::best_kept, i) <= policy::most_freedom;
    bundle(Field::stride, i) = found ? stride : 0;
    bundle(Field::wanted, i) = found ? 0 : 1;
  }
};

// Puts cross-validation's proposal to the test, or a light smoothing if it found no noise.
struct BeginBackOff {
  BATCHPROX_HD void operator()(const UntypedBatch& batch, const Bundle& bundle, Index i) const {
    if (bundle.outcomes[i / batch.signals].status != Status::ok) return;
    const bool found = bundle(Field::stride, i) > 0;
    bundle(Field::q, i) = found ? bundle(Field::best_q, i) : unit_q(bundle, i, 1);
    bundle(Field::best_q, i) = infinity<double>;
    bundle(Field::best_residual, i) = not_a_number<double>;
    bundle(Field::wanted, i) = 1;
  }
};

// Raises q by octaves until one passes, then bisects between that and the last that failed.
struct BackOff {
  BATCHPROX_HD void operator()(const UntypedBatch& batch, const Bundle& bundle, Index i) const {
    if (!bundle.wants(i)) return;
    double& q = bundle(Field::q, i);
    double& passed = bundle(Field::best_q, i);
    double& rejected = bundle(Field::rejected_q, i);
    if (bundle(Field::stride, i) > 1 && takes(bundle, i, policy::flattening)) {
      // It goes on as if no noise had been found, with a bracket that allows nothing heavier.
      bundle(Field::stride, i) = 0;
      q = unit_q(bundle, i, 1);
      rejected = q / 2;
      return;
    }
    const bool harmless =
        q >= policy::interpolating_q * unit_q(bundle, i, 1) ||
        (!takes(bundle, i, policy::most_correlated_noise) && removes_only_noise(bundle, i));
    // A caller who gives the noise level has said what is noise.
    if (harmless || batch.noise.values != nullptr) {
      passed = q;
      bundle(Field::best_residual, i) = bundle(Field::residual, i);
      bundle(Field::noise_like, i) = harmless ? 1 : 0;
    } else {
      rejected = q;
    }
    if (rejected == 0 || passed <= policy::back_off_ratio * rejected) {
      bundle(Field::wanted, i) = 0;
    } else {
      q = rejected * (is_finite(passed) ? std::sqrt(passed / rejected) : octave(bundle.order));
    }
  }

 private:
  // Whether a smoothing that plain cross-validation did not choose takes more than a share of the
  // variance.
  BATCHPROX_HD static bool takes(const Bundle& bundle, Index i, double share) {
    if (bundle(Field::stride, i) == 1) return false;
    const double moment = bundle(Field::moment, i);
    const double variation = bundle(Field::energy, i) - moment * (moment / bundle(Field::mass, i));
    return bundle(Field::residual, i) > share * variation;
  }
};

struct WeighSignals {
  template <class Lanes>
  BATCHPROX_HD void operator()(Lanes& lanes, const UntypedBatch& batch, const Bundle& bundle,
                               Index problem) const {
    Outcome& outcome = bundle.outcomes[problem];
    if (outcome.status != Status::ok) return;
    const Members own = members(batch, problem);
    double sum = 0;
    for (Index i = own.first + lanes.first(); i < own.last; i += lanes.size()) {
      const double residual = bundle(Field::best_residual, i);
      if (std::sqrt(residual) <= residual_rounding(bundle, i)) continue;  // Its weight stays 1.
      const double weight = bundle(Field::weight, i) = 1 / residual;
      sum += is_positive_finite(weight) ? bundle(Field::best_q, i) * residual : infinity<double>;
    }
    sum = lanes.sum(sum);
    lanes.sync();
    if (lanes.first() != 0) return;
    outcome.lambda = sum > 0 ? 1 / sum : 1;
    if (!is_positive_finite(outcome.lambda)) outcome.status = Status::overflow;
  }
};

}  // namespace phase

// Leaves the q with the best score in `best_q` for each wanted signal. All take the same steps, so
// that lanes stay together: down a geometric grid, then to either side of the best point, ever
// closer.
BATCHPROX_ON_EITHER_SIDE
template <class Engine>
BATCHPROX_HD void search_q(Engine& engine, const Bundle& bundle, int stride) {
  using Move = phase::ProposeQ::Move;
  const int grid = grid_size(bundle, stride);
  double ratio = octave(bundle.order);
  for (int step = 0; step < grid + 2 * policy::refinements; ++step) {
    const Move move = step == 0                ? Move::top
                      : step < grid            ? Move::down
                      : (step - grid) % 2 == 0 ? Move::above_best
                                               : Move::below_center;
    if (step == grid) {
      engine.signals(phase::AbandonSearch{});
      if (!engine.any_wanted()) return;
    }
    if (move == Move::above_best) ratio = std::sqrt(ratio);
    engine.signals(phase::ProposeQ{move, stride, ratio});
    engine.sweep(Pass::score, stride);
    engine.signals(phase::KeepBestScore{});
  }
}

// Sets λ and the weights of the problems whose signals are wanted.
BATCHPROX_ON_EITHER_SIDE
template <class Engine>
BATCHPROX_HD void choose_weights(Engine& engine, const Bundle& bundle) {
  for (int stride = 1; stride <= policy::widest_noise_stride && engine.any_wanted(); stride *= 2) {
    search_q(engine, bundle, stride);
    engine.signals(phase::SettleStride{stride});
  }
  // Up the whole grid and on to policy::interpolating_q, with room for the bisections.
  const int most_steps = grid_size(bundle, 1) + 12;
  engine.signals(phase::BeginBackOff{});
  for (int step = 0; step < most_steps && engine.any_wanted(); ++step) {
    engine.sweep(Pass::assess, 1);
    engine.signals(phase::BackOff{});
  }
  engine.problems(phase::WeighSignals{});
}

}  // namespace batchprox::denoising
