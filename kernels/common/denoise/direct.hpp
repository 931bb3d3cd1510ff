// Newton's method on the dual. For p on the simplex the signals separate: each is a Whittaker
// smoothing with qᵢ = pᵢωᵢ / λ. At the optimum rᵢ = √(ωᵢ residualᵢ) is the same wherever pᵢ > 0.
//
// A back end gives a `Team`. Each of these calls ends with all of its work done and visible:
//   each(count, f)          f(i) for every i below count
//   any(count, f)           whether f(i) holds for one of them
//   each_run(group, f)      f(signal, first, last, step) on runs that cover every sample
//   sweep<pass>(group, k)   smoother.inl on every k-th sample of the wanted signals, at least
#pragma once

#include "batchprox/threshold.hpp"
#include "common/denoise/choice.hpp"

namespace batchprox::denoising {

// The signals of one problem of a group.
struct Members {
  Index first;
  Index last;
  Index in_batch;  // Add this to a signal of the group.
};

template <class T>
BATCHPROX_HD Members members(const Batch<T>& batch, const Group& group, Index problem) {
  return {problem * batch.signals, (problem + 1) * batch.signals,
          group.first_problem * batch.signals};
}

template <class Team, class T>
BATCHPROX_HD void load_group(Team& team, const Batch<T>& batch, const Group& group) {
  team.each_run(group, [&](Index i, Index first, Index last, int step) {
    const Index signal = group.first_problem * batch.signals + i;
    const T* const b = batch.b + signal * batch.samples;
    const Index column = group.column(i);
    if (batch.sample_weights == nullptr) {
      for (Index k = first; k < last; k += step) group.data[column + k * group.width] = b[k];
      return;
    }
    const T* const w = batch.sample_weights + signal % batch.sample_weight_rows * batch.samples;
    for (Index k = first; k < last; k += step) {
      const T weight = w[k];
      group.data[column + k * group.width] = weight == 0 ? not_a_number<T> : b[k];
      group.sample_weights[column + k * group.width] = weight >= 0 ? weight : not_a_number<T>;
    }
  });
  team.each(group.signals, [&](Index i) { group(Field::wanted, i) = 1; });
  team.template sweep<Pass::survey>(group, 1);
}

template <class T>
BATCHPROX_HD Status signal_status(const Batch<T>& batch, const Group& group, Index i) {
  const Index signal = group.first_problem * batch.signals + i;
  if (group(Field::infinite, i) != 0 || group(Field::present, i) < group.order) {
    return Status::not_finite;
  }
  if (!is_finite(group(Field::mean_weight, i)) || !is_positive_finite(batch.weights[signal]) ||
      !is_positive_finite(batch.noise[signal])) {
    return Status::bad_weight;
  }
  return is_finite(group(Field::energy, i)) ? Status::ok : Status::overflow;
}

template <class T>
BATCHPROX_HD void admit_problem(const Batch<T>& batch, const Group& group, Index problem) {
  const Members own = members(batch, group, problem);
  const double lambda = batch.lambda[group.first_problem + problem];
  Status status = is_positive_finite(lambda) ? Status::ok : Status::bad_step;
  for (Index i = own.first; i < own.last && status == Status::ok; ++i) {
    status = signal_status(batch, group, i);
  }
  for (Index i = own.first; i < own.last; ++i) {
    group(Field::weight, i) = batch.weights[own.in_batch + i];
    group(Field::stride, i) = 1;
    group(Field::wanted, i) = status == Status::ok ? 1 : 0;
  }
  group.outcomes[problem] = {status, lambda, 0, 0, 1};
}

// Up to a factor, the p of a signal whose smoothing is `batch.start`: there LᵀLx = qW (b − x).
template <class T>
BATCHPROX_HD double dual_of_start(const Batch<T>& batch, const Group& group, Index i) {
  const T* const x = batch.start + (group.first_problem * batch.signals + i) * batch.samples;
  const Index column = group.column(i);
  const auto error = [&](Index k) {
    const double b = group.data[column + k * group.width];
    return std::isnan(b) ? 0 : b - x[k];
  };
  double residual = 0;
  double product = 0;
  for (Index k = 0; k < batch.samples; ++k) {
    const bool weighted = group.sample_weights != nullptr;
    residual +=
        (weighted ? group.sample_weights[column + k * group.width] : 1) * error(k) * error(k);
    if (k + group.order >= batch.samples) continue;
    double of_x = 0;
    double of_error = 0;
    for (int j = 1; j <= group.order; ++j) {
      const double factor = difference_factor(group.order, group.time, k, j);
      of_x += factor * (static_cast<double>(x[k + j]) - x[k]);
      of_error += factor * (error(k + j) - error(k));
    }
    product += of_x * of_error;
  }
  const double dual = product / (residual * group(Field::weight, i));
  return is_positive_finite(dual) ? dual : 0;
}

// Scales `dual` onto the simplex, and sets `q` from it.
BATCHPROX_HD void adopt_dual(const Group& group, Members own, double lambda) {
  constexpr double interpolation = 1e150;  // Beyond this q, x is b and products could overflow.
  double sum = 0;
  for (Index i = own.first; i < own.last; ++i) sum += group(Field::dual, i);
  for (Index i = own.first; i < own.last; ++i) {
    double& dual = group(Field::dual, i);
    dual = is_positive_finite(sum) ? dual / sum : 1.0 / (own.last - own.first);
    group(Field::q, i) = smaller(dual * group(Field::weight, i) / lambda, interpolation);
  }
}

// The dual value at p is the objective with Σ pᵢrᵢ² in the place of max rᵢ². Differences among
// the rᵢ that rounding explains do not count, or a smooth signal could never be certified.
BATCHPROX_HD void certify(const Group& group, Members own, Outcome& outcome) {
  double roughness = 0;
  double worst = 0;
  double surely_worst = 0;
  double mean = 0;
  for (Index i = own.first; i < own.last; ++i) {
    const double weight = group(Field::weight, i);
    const double root = std::sqrt(group(Field::residual, i));
    const double rounding = residual_rounding(group, i);
    const double low = larger(root - rounding, 0.0);
    roughness += group(Field::roughness, i);
    worst = larger(worst, weight * group(Field::residual, i));
    surely_worst = larger(surely_worst, weight * low * low);
    mean += group(Field::dual, i) * weight * (root + rounding) * (root + rounding);
  }
  outcome.objective = outcome.lambda * roughness + worst;
  outcome.gap = surely_worst > mean ? (surely_worst - mean) / outcome.objective : 0;
  if (!is_finite(outcome.objective + mean)) outcome.status = Status::overflow;
}

// 1/rᵢ is concave and nearly linear in pᵢ. Its tangent reaches the level −t at
// pᵢ = slope · (key − t)₊, so Σ pᵢ = 1 is the threshold equation. The levels fall to the optimum's.
BATCHPROX_HD void improve_dual(const Group& group, Members own, double lambda) {
  // The terms take the place of two fields that the next sweep writes anew.
  constexpr Field key = Field::residual;
  constexpr Field slope = Field::slope;
  constexpr Equation<double> equation{1, 0};
  Threshold<double> start{-infinity<double>, 0};
  double top = -infinity<double>;
  for (Index i = own.first; i < own.last; ++i) {
    const double weight = group(Field::weight, i);
    const double residual = group(Field::residual, i);
    const double level = 1 / std::sqrt(weight * residual);
    const double rise = level * (group(Field::slope, i) / residual) * (weight / lambda);
    const Term<double> term{smaller(rise * group(Field::dual, i) - level, 0.0), 1 / rise};
    // A polynomial has no residual at any p, and gets p = 0.
    const bool usable = is_positive_finite(term.slope) && is_finite(level);
    group(key, i) = usable ? term.key : 0;
    group(slope, i) = usable ? term.slope : 0;
    if (!usable) continue;
    const Threshold<double> bound = one_term_bound(equation, term);
    if (bound.pivot > start.pivot || (bound.pivot == start.pivot && bound.offset > start.offset)) {
      start = bound;
    }
    top = larger(top, term.key);
  }
  if (!is_finite(top)) return;
  const Threshold<double> t = solve_threshold(equation, start, top, [&](Threshold<double> at) {
    ActiveSums<double> sums;
    for (Index i = own.first; i < own.last; ++i) sums.add(at, {group(key, i), group(slope, i)});
    return sums;
  });
  for (Index i = own.first; i < own.last; ++i) {
    group(Field::dual, i) = group(slope, i) * t.excess(group(key, i));
  }
  adopt_dual(group, own, lambda);
}

// Leaves the optimal `q` of every signal.
template <class Team, class T>
BATCHPROX_HD void solve_dual(Team& team, const Batch<T>& batch, const Group& group) {
  const auto want = [&](Members own, bool wanted) {
    for (Index i = own.first; i < own.last; ++i) group(Field::wanted, i) = wanted ? 1 : 0;
  };
  const auto running = [&](Index problem) {
    return group(Field::wanted, problem * batch.signals) != 0;
  };
  team.each(group.signals, [&](Index i) {
    group(Field::dual, i) = batch.start == nullptr ? 1 : dual_of_start(batch, group, i);
  });
  team.each(group.problems, [&](Index problem) {
    const Members own = members(batch, group, problem);
    adopt_dual(group, own, group.outcomes[problem].lambda);
    want(own, group.outcomes[problem].status == Status::ok && batch.signals > 1);
  });
  while (team.any(group.problems, running)) {
    team.template sweep<Pass::newton>(group, 1);
    team.each(group.problems, [&](Index problem) {
      if (!running(problem)) return;
      const Members own = members(batch, group, problem);
      Outcome& outcome = group.outcomes[problem];
      certify(group, own, outcome);
      if (outcome.status != Status::ok || outcome.gap <= batch.settings.tolerance ||
          outcome.iterations >= batch.settings.max_iterations) {
        want(own, false);
      } else {
        improve_dual(group, own, outcome.lambda);
        ++outcome.iterations;
      }
    });
  }
}

template <class Team, class T>
BATCHPROX_HD void solve_group(Team& team, const Batch<T>& batch, const Group& group) {
  const Index first_signal = group.first_problem * batch.signals;
  load_group(team, batch, group);
  team.each(group.problems, [&](Index problem) { admit_problem(batch, group, problem); });
  if (batch.choose) choose_weights(team, batch, group);

  // Chosen weights are solved for like given ones, so passing them back gives the same bits.
  if (batch.x != nullptr) {
    solve_dual(team, batch, group);
    team.each(group.signals, [&](Index i) { group(Field::wanted, i) = 1; });
    team.template sweep<Pass::fit>(group, 1);
    team.each(group.problems, [&](Index problem) {
      Outcome& outcome = group.outcomes[problem];
      if (outcome.status == Status::ok) certify(group, members(batch, group, problem), outcome);
    });
    team.each_run(group, [&](Index i, Index first, Index last, int step) {
      const bool ok = group.outcomes[i / batch.signals].status == Status::ok;
      const double* const fit = group.data + group.column(i);
      T* const x = batch.x + (first_signal + i) * batch.samples;
      for (Index k = first; k < last; k += step) {
        x[k] = ok ? static_cast<T>(fit[k * group.width]) : not_a_number<T>;
      }
    });
  }
  team.each(group.signals, [&](Index i) {
    const Index problem = i / batch.signals;
    const Outcome& outcome = group.outcomes[problem];
    batch.report.signal(first_signal + i, outcome.status, group(Field::weight, i),
                        static_cast<int>(group(Field::stride, i)));
    if (i == problem * batch.signals) {
      batch.report.problem(group.first_problem + problem, outcome, batch.settings.tolerance);
    }
  });
}

}  // namespace batchprox::denoising
