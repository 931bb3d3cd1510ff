// The choice of λ and ω. Each signal gets the smoothing q that scores best on its own; then
// ωᵢ = 1 / residualᵢ and λ = 1 / Σ qᵢ residualᵢ make those smoothings the joint optimum.
// `Team` is described in direct.hpp.
#pragma once

#include "common/denoise/group.hpp"
#include "common/denoise/policy.hpp"

namespace batchprox::denoising {

// How far rounding alone can move the root of a signal's residual.
BATCHPROX_HD double residual_rounding(const Group& group, Index signal) {
  return 4 * detail::epsilon<double> * std::sqrt(group(Field::energy, signal));
}

// The q that acts on every `stride`-th sample as q = 1 does on evenly spaced ones of weight 1,
// times the mean weight.
BATCHPROX_HD double unit_q(const Group& group, int stride) {
  double unit = 1;
  for (int level = 1; level <= group.order; ++level) {
    double spacing = stride;
    if (group.time != nullptr) {
      spacing *= level * (group.time[group.samples - 1] - group.time[0]) / (group.samples - 1);
    }
    unit /= spacing * spacing;
  }
  return unit;
}

// Generalised cross-validation; with a known noise level, the unbiased estimate of the error.
template <class T>
BATCHPROX_HD double score(const Batch<T>& batch, const Group& group, Index signal) {
  const double residual = group(Field::residual, signal);
  const double trace = group(Field::trace, signal);
  if (batch.noise.values != nullptr) {
    const double sigma = batch.noise[group.first_problem * batch.signals + signal];
    return residual + 2 * sigma * sigma * trace;
  }
  const double left = group(Field::present, signal) - trace;
  return residual / (left * left);
}

// Leaves the best q in `best_q` for each wanted signal. All take the same steps, so that lanes
// stay together: down a geometric grid, then to either side of the best point, ever closer.
template <class Team, class T>
BATCHPROX_HD void search_q(Team& team, const Batch<T>& batch, const Group& group, int stride) {
  double ratio = 1U << (2U * group.order);
  int grid = 2 + 6 / group.order;
  for (Index width = stride; width < group.samples; width *= 2) ++grid;
  const double first = policy::largest_q * unit_q(group, stride);

  for (int step = 0; step < grid + 2 * policy::refinements; ++step) {
    const bool new_center = step >= grid && (step - grid) % 2 == 0;
    if (new_center) ratio = std::sqrt(ratio);
    team.each(group.signals, [&](Index i) {
      if (group(Field::wanted, i) == 0) return;
      double& q = group(Field::q, i);
      if (step == 0) {
        q = group(Field::best_q, i) = first / group(Field::mean_weight, i);
        group(Field::best_score, i) = group(Field::best_trace, i) = infinity<double>;
      } else if (step < grid) {
        q /= ratio;
      } else if (new_center) {
        group(Field::center, i) = group(Field::best_q, i);
        q = group(Field::center, i) * ratio;
      } else {
        q = group(Field::center, i) / ratio;
      }
    });
    team.template sweep<Pass::score>(group, stride);
    team.each(group.signals, [&](Index i) {
      if (group(Field::wanted, i) == 0) return;
      const double value = score(batch, group, i);
      if (!(value < group(Field::best_score, i))) return;
      group(Field::best_score, i) = value;
      group(Field::best_q, i) = group(Field::q, i);
      group(Field::best_trace, i) = group(Field::trace, i) / group(Field::present, i);
    });
  }
}

// Samples far enough apart make any oscillation look like noise. So a smoothing that was chosen
// from them must leave at least half of the signal's variance.
BATCHPROX_HD bool is_flattened(const Group& group, Index signal) {
  if (group(Field::stride, signal) <= 1) return false;
  double sum = 0;
  Index at = group.column(signal);
  for (Index k = 0; k < group.samples; ++k, at += group.width) {
    const double value = group.data[at] - group(Field::offset, signal);
    if (std::isnan(value)) continue;
    sum += group.sample_weights == nullptr ? value : group.sample_weights[at] * value;
  }
  const double mass = group(Field::mean_weight, signal) * group(Field::present, signal);
  return 2 * group(Field::residual, signal) > group(Field::energy, signal) - sum * (sum / mass);
}

BATCHPROX_HD void weigh_signals(const Group& group, Index first, Index last, Outcome& outcome) {
  double sum = 0;
  for (Index i = first; i < last; ++i) {
    const double residual = group(Field::residual, i);
    if (std::sqrt(residual) <= residual_rounding(group, i)) continue;  // Its weight stays 1.
    group(Field::weight, i) = 1 / residual;
    sum += group(Field::q, i) * residual;
    if (!is_positive_finite(group(Field::weight, i))) outcome.status = Status::overflow;
  }
  outcome.lambda = sum > 0 ? 1 / sum : 1;
  if (!is_positive_finite(outcome.lambda)) outcome.status = Status::overflow;
}

// Sets λ, `weight` and `stride` for the problems whose signals are wanted.
template <class Team, class T>
BATCHPROX_HD void choose_weights(Team& team, const Batch<T>& batch, const Group& group) {
  // Noise that is correlated between neighbours passes for signal, and cross-validation then keeps
  // most degrees of freedom. Samples further apart show it as noise.
  const auto wanted = [&](Index i) { return group(Field::wanted, i) != 0; };
  team.each(group.signals, [&](Index i) { group(Field::stride, i) = 0; });
  for (int stride = 1; stride <= policy::widest_noise_stride; stride *= 2) {
    if (!team.any(group.signals, wanted)) break;
    search_q(team, batch, group, stride);
    team.each(group.signals, [&](Index i) {
      if (!wanted(i)) return;
      if (batch.noise.values == nullptr && !(group(Field::best_trace, i) <= 0.5)) return;
      group(Field::stride, i) = stride;
      group(Field::wanted, i) = 0;
    });
  }

  team.each(group.signals, [&](Index i) { group(Field::wanted, i) = 1; });
  while (team.any(group.signals, wanted)) {
    team.each(group.signals, [&](Index i) {
      const bool found = group(Field::stride, i) > 0;
      group(Field::q, i) =
          found ? group(Field::best_q, i) : unit_q(group, 1) / group(Field::mean_weight, i);
    });
    team.template sweep<Pass::score>(group, 1);
    team.each(group.signals, [&](Index i) {
      group(Field::wanted, i) = is_flattened(group, i) ? 1 : 0;
      if (wanted(i)) group(Field::stride, i) = 0;
    });
  }
  team.each(group.problems, [&](Index problem) {
    Outcome& outcome = group.outcomes[problem];
    if (outcome.status != Status::ok) return;
    weigh_signals(group, problem * batch.signals, (problem + 1) * batch.signals, outcome);
  });
}

}  // namespace batchprox::denoising
