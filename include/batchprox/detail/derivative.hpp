// The chain rule, for every operator. A rule gives the partial derivatives of a block's result g
// and of its term h. The equation Σ h = a + b·t then says how far t moves, and
//
//     dy = g_x dx + g_ω dω + g_lower dlower + g_upper dupper + g_t dt.
//
// The Jacobian of a prox is symmetric in x. So both modes treat their direction v, the tangent of
// x or the cotangent of y, as reverse mode does: g_x v + h_x·s, with s = Σ g_t v · dt/dmass.
// Forward mode adds what its other tangents bring, and reverse mode also reads off the other
// gradients.
//
// Above dim 1, x stands for the norm, and v for its part along the block's unit vector u.
#pragma once

#include "batchprox/detail/batch.hpp"

namespace batchprox::detail {

// A product in which a partial of 0 wins, even against an infinite direction.
template <class T>
BATCHPROX_HD T times(T partial, Same<T> direction) {
  return select(partial == 0, T(0), partial * direction);
}

// A block's tangents in forward mode, other than that of x.
template <class T>
struct BlockTangents {
  T weight = 0;
  T lower = 0;
  T upper = 0;

  [[nodiscard]] BATCHPROX_HD T change_of(const Partials<T>& partials) const {
    // An absent tangent must not meet a partial that has overflowed.
    const auto part = [](T partial, T tangent) {
      return select(tangent == 0, T(0), times(partial, tangent));
    };
    return part(partials.weight, weight) + part(partials.lower, lower) +
           part(partials.upper, upper);
  }
};

// A block's partial derivatives. At a step of 0 the map is the identity, or a constant, even where
// blocks tie at t. Only the derivative in the step still goes through those blocks.
template <class Rule, class T>
BATCHPROX_HD BlockDerivative<T> slopes_of(const Rule& rule, const Block<T>& block,
                                          const Solution<T>& solution, Parameters<T> parameters) {
  BlockDerivative<T> slopes = rule.derivative(block, solution);
  const Mask<T> degenerate = rule.is_degenerate(parameters);
  const bool projection = visit(rule, [](auto one) { return one.signature().projection; });
  // A block of weight 0 is not bound by the radius, so it keeps its own derivatives.
  const Mask<T> is_fixed = degenerate && block.if_exempt(0, 1) > 0;
  const auto fix = [&](T& partial, T value) { partial = select(is_fixed, value, partial); };
  fix(slopes.result.value, T(projection ? 0.0F : 1.0F));
  fix(slopes.result.weight, 0);
  fix(slopes.result.lower, 0);
  fix(slopes.result.upper, 0);
  fix(slopes.term.value, 0);
  fix(slopes.term.weight, 0);
  fix(slopes.term.lower, 0);
  fix(slopes.term.upper, 0);
  return slopes;
}

// A block's part of Σ g_t v and of −Σ h_t.
template <class T>
BATCHPROX_HD ActiveSums<T> pull(const BlockDerivative<T>& slopes, T v) {
  return {times(slopes.result.threshold, v), -slopes.term.threshold};
}

// Its part of Σ g_step v and of Σ h_step, for a rule with `step_in_terms`.
template <class T>
BATCHPROX_HD ActiveSums<T> step_pull(const BlockDerivative<T>& slopes, T v) {
  return {times(slopes.result.step, v), slopes.term.step};
}

// What a problem's blocks share, once their pulls are summed.
template <class T>
struct Drift {
  T adjoint;    // s
  T threshold;  // dt, from the tangents other than that of x
  T per_mass;
  T step = 0;  // its tangent
};

// The response of a block at dim 1 to v.
template <class T>
BATCHPROX_HD T response(const BlockDerivative<T>& slopes, const Drift<T>& drift, T v) {
  return times(slopes.result.value, v) + times(slopes.term.value, drift.adjoint);
}

// What forward mode's other tangents add to that.
template <class T>
BATCHPROX_HD T added_response(const BlockDerivative<T>& slopes, const Drift<T>& drift,
                              const BlockTangents<T>& tangents) {
  return tangents.change_of(slopes.result) + times(slopes.result.threshold, drift.threshold) +
         times(slopes.result.step, drift.step);
}

// Reverse mode's gradient in a block's weight or bound, from the two partials in that.
template <class T>
BATCHPROX_HD T gradient(T of_result, T of_term, const Drift<T>& drift, T v) {
  return times(of_result, v) + select(drift.adjoint == 0, T(0), times(of_term, drift.adjoint));
}

// Above dim 1, each value responds with own·v + radial·u.
template <class T>
struct Response {
  T own;
  T radial;

  [[nodiscard]] BATCHPROX_HD T operator()(T v, T u) const { return times(own, v) + radial * u; }
};

// Across u a block's direction is just multiplied by its factor. A zero block has no u, and takes
// the limit as it alone grows.
template <class T>
BATCHPROX_HD Response<T> block_response(const BlockDerivative<T>& slopes, const Drift<T>& drift,
                                        T norm, T stored_factor, T along) {
  const T at_zero =
      slopes.result.value + times(slopes.result.threshold * slopes.term.value, drift.per_mass);
  const T own = select(norm == 0, at_zero, Multiplier<T>(stored_factor)(1));
  const T radial =
      times(slopes.result.value - own, along) + times(slopes.term.value, drift.adjoint);
  return {own, select(norm == 0, T(0), radial)};
}

// What a derivative adds to a Batch. Absent arrays are null.
template <class T>
struct Derivative {
  const void* direction;  // the tangent of x, or the cotangent of y
  void* response;         // the tangent of y, or the gradient in x
  const T* saved;
  Shareable<const T*> step_tangent;
  Shareable<const T*> weight_tangent;
  Shareable<const T*> lower_tangent;
  Shareable<const T*> upper_tangent;
  T* step_gradient;
  T* weight_gradient;
  T* lower_gradient;
  T* upper_gradient;

  [[nodiscard]] BATCHPROX_HD bool has_block_tangents() const {
    return weight_tangent || lower_tangent || upper_tangent;
  }
  [[nodiscard]] BATCHPROX_HD bool has_block_gradients() const {
    return weight_gradient != nullptr || lower_gradient != nullptr || upper_gradient != nullptr;
  }

  // Those of block `i` of the problem that starts at block `first`.
  [[nodiscard]] BATCHPROX_HD BlockTangents<T> tangents(Index first, Index i) const {
    const auto at = [&](Shareable<const T*> array) { return array ? array.from(first)[i] : T{0}; };
    return {at(weight_tangent), at(lower_tangent), at(upper_tangent)};
  }

  // A problem's drift, from the sum of its pulls and the change that its blocks' tangents make to
  // its terms. The `leader` writes the gradient in the step.
  template <class Rule>
  BATCHPROX_HD Drift<T> drift(const Rule& rule, Index problem, Parameters<T> parameters,
                              const Outcome<T>& outcome, ActiveSums<T> pulls, T term_change,
                              bool leader, ActiveSums<T> step_pulls = {}) const {
    const auto rates = rule.threshold_rates(parameters, outcome.solution, pulls.slope);
    const T per_step = rates.per_step + times(step_pulls.slope, rates.per_mass);
    const T tangent = step_tangent ? *step_tangent.from(problem) : T{0};
    const T step_change = step_tangent ? times(per_step, tangent) : T{0};
    if (step_gradient != nullptr && leader)
      step_gradient[problem] = outcome.or_nan(times(per_step, pulls.moment) + step_pulls.moment);
    return {times(rates.per_mass, pulls.moment), times(rates.per_mass, term_change) + step_change,
            rates.per_mass, tangent};
  }

  // Writes the gradients of one block of the batch, or NaN unless it is `sound`.
  BATCHPROX_HD void write_gradients(Index block, const BlockDerivative<T>& slopes,
                                    const Drift<T>& drift, T v, bool sound) const {
    const auto write = [&](T* array, T of_result, T of_term) {
      if (array == nullptr) return;
      array[block] = sound ? gradient(of_result, of_term, drift, v) : not_a_number<T>;
    };
    write(weight_gradient, slopes.result.weight, slopes.term.weight);
    write(lower_gradient, slopes.result.lower, slopes.term.lower);
    write(upper_gradient, slopes.result.upper, slopes.term.upper);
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
  if (batch.saved != nullptr)
    save(Outcome<T>{{}, status}, batch.saved + problem * saved_per_problem);
  if (derivative != nullptr && derivative->step_gradient != nullptr)
    derivative->step_gradient[problem] = nothing;
}

}  // namespace batchprox::detail
