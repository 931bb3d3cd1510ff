// Derivatives of every operator. With u = x/‖x‖ and q = ⟨u, v⟩ for a direction v, and η = dκ/κ,
// differentiating the threshold equation over the active blocks gives the threshold's drift
//
//     w = (Σ [q/κ + c η (r − 2(r − t))] − da − t·db) / (Σ c + b).
//
// A block that is multiplied by f and whose key becomes αr + βt then responds with
//
//     f·v + u·[(α − f) q + β (w − t η)/κ].
//
// The part in v is symmetric, so with η = 0 and v the cotangent this is reverse mode too.
#pragma once

#include "common/prox/batch.hpp"

namespace batchprox::detail {

// What a block brings to a derivative.
template <class T>
struct Motion {
  Term<T> term;
  T length;    // 1/|κ|
  T along;     // q
  T relative;  // η
};

// The response to v is own·v + radial·u.
template <class T>
struct Response {
  T own;
  T radial;
};

// η for each unit of dω/ω.
template <class T>
BATCHPROX_HD T weight_power(Form form) {
  return form.weighting == Weighting::root ? T{0.5} : form.weighting == Weighting::linear ? 1 : -1;
}

// β, and 0 where the floor holds the threshold still.
template <class T>
BATCHPROX_HD T threshold_gain(Form form, const Solution<T>& solution) {
  const bool held = form.floored & (solution.t.pivot <= 0);
  return held ? T{0} : form.effect == Effect::cap ? T{1} : T{-1};
}

// u = (x·gain)·inverse_norm. Both are 0 for a block that is inactive or zero.
template <class T>
struct Direction {
  T gain;
  T inverse_norm;

  BATCHPROX_HD Direction(T its_gain, T its_inverse_norm)
      : gain(its_gain), inverse_norm(its_inverse_norm) {}
  BATCHPROX_HD Direction(const Solution<T>& solution, T key, T stored_norm) {
    const T norm = unfold_norm(stored_norm, solution.scale);
    const bool usable = solution.is_active(key) & (norm >= smallest_normal<T>);
    gain = usable ? solution.scale : T{0};
    inverse_norm = usable ? reciprocal(norm) : T{0};
  }
  BATCHPROX_HD T operator()(T x) const { return x * gain * inverse_norm; }
};

// u at dim 1.
template <class T>
BATCHPROX_HD T scalar_direction(Form form, T x) {
  return form.signed_scalars ? T{1} : std::copysign(T{1}, x);
}

template <class T>
BATCHPROX_HD T signed_length(Form form, const Motion<T>& block) {
  return form.negated ? -block.length : block.length;
}

// What η contributes to the drift's numerator, per unit.
template <class T>
BATCHPROX_HD T weight_pull(const Solution<T>& solution, Term<T> term) {
  return term.slope * (term.key - 2 * solution.t.excess(term.key));
}

// A block's part of the drift's numerator and denominator.
template <class T>
BATCHPROX_HD ActiveSums<T> pull(Form form, const Solution<T>& solution, const Motion<T>& block) {
  const bool active = solution.is_active(block.term.key);
  const T moment = block.along * signed_length(form, block) +
                   block.relative * weight_pull(solution, block.term) * solution.unscale;
  return {active ? moment : T{0}, active ? block.term.slope : T{0}};
}

template <class T>
struct Drift {
  T threshold;      // w
  T inverse_slope;  // 1/(Σ c + b)
};

template <class T>
BATCHPROX_HD Response<T> respond(Form form, const Solution<T>& solution, Drift<T> drift,
                                 const Motion<T>& block, bool scalar) {
  const T key = block.term.key;
  const T alpha = form.effect == Effect::cap ? 0 : 1;
  const T beta = threshold_gain(form, solution);
  // At dim 1 the factor cancels; at a zero block it is the limit as that block alone grows.
  const bool zero = std::abs(key) < smallest_normal<T>;
  const T at_zero = alpha + beta * block.term.slope * drift.inverse_slope;
  const T ratio = quotient(new_level(form, solution.t, key), std::abs(key));
  const T factor = scalar ? alpha : zero ? at_zero : ratio;
  const T shift = drift.threshold - solution.t.pivot * block.relative * solution.unscale;
  const T radial = (alpha - factor) * block.along + beta * shift * signed_length(form, block);

  const bool moves = solution.is_active(key) & (beta != 0);
  const T at_rest = beta == 0 ? alpha : 1 - alpha;
  return {(moves ? factor : at_rest) + solution.unscale * 0, moves ? radial : T{0}};
}

template <class T>
BATCHPROX_HD T weight_gradient(Form form, const Solution<T>& solution, Drift<T> drift,
                               const Motion<T>& block, T weight) {
  const T in_relative = drift.threshold * weight_pull(solution, block.term) -
                        solution.t.pivot * block.along * signed_length(form, block);
  const T active = solution.is_active(block.term.key) ? in_relative : T{0};
  return threshold_gain(form, solution) * active * solution.unscale * weight_power<T>(form) /
         weight;
}

// What a derivative adds to a Batch. Absent arrays are null.
template <class T>
struct Derivative {
  const void* direction;  // the tangent of x, or the cotangent of y
  void* response;         // the tangent of y, or the gradient in x
  Shareable<const T*> step_tangent;
  Shareable<const T*> weight_tangent;
  T* step_gradient;
  T* weight_gradient;

  // A problem's drift, from all its pulls. The `leader` writes the gradient in the step.
  template <class Rule>
  BATCHPROX_HD Drift<T> drift(Rule rule, Index problem, T step, const Solution<T>& solution,
                              ActiveSums<T> pulls, bool leader = true) const {
    const Equation<T> rate = rule.rate(step);
    const T mass_rate = rate.a + rate.b * solution.t.pivot * solution.unscale;
    const T mass_change = step_tangent ? mass_rate * *step_tangent.from(problem) : T{0};
    const T inverse_slope = 1 / (pulls.slope + solution.equation.b);
    const T threshold = (pulls.moment - mass_change) * inverse_slope;
    if (step_gradient != nullptr && leader) {
      step_gradient[problem] = -threshold_gain(rule.form(), solution) * threshold * mass_rate;
    }
    return {threshold, inverse_slope};
  }
};

// Writes what a problem with no blocks to solve still has. `derivative` may be null.
template <class T>
BATCHPROX_HD void report_blockless(const Batch<T>& batch, const Derivative<T>* derivative,
                                   Index problem, Status status) {
  const T nothing = status == Status::ok ? T{0} : not_a_number<T>;
  if (batch.threshold != nullptr) batch.threshold[problem] = nothing;
  if (batch.value != nullptr) batch.value[problem] = nothing;
  if (batch.index != nullptr) batch.index[problem] = 0;
  if (batch.status != nullptr) batch.status[problem] = status;
  if (derivative != nullptr && derivative->step_gradient != nullptr)
    derivative->step_gradient[problem] = nothing;
}

}  // namespace batchprox::detail
