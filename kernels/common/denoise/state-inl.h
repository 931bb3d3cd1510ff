// Quadratic costs in the state of a signal at one sample, s = (x, its first difference, …):
//
//     sⱼ(k + 1) = sⱼ(k) + spacingⱼ · sⱼ₊₁(k),    with (Lx)ₖ in the place of s_order.
//
// That basis keeps the solve well conditioned. V is a double, or a vector with a signal in each
// lane.
#if defined(BATCHPROX_DENOISE_STATE_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef BATCHPROX_DENOISE_STATE_INL_H
#undef BATCHPROX_DENOISE_STATE_INL_H
#else
#define BATCHPROX_DENOISE_STATE_INL_H
#endif

#include "common/denoise/batch.hpp"
#include "common/denoise/per_target.hpp"

#ifndef __CUDACC__
#include <hwy/highway.h>
#endif

BATCHPROX_BEFORE_TARGET;
namespace batchprox::denoising::BATCHPROX_TARGET {

template <int order>
struct Spacing {
  double level[order];
};

// weight · (factor·s − target)²
template <class V, int order>
struct Row {
  V weight;
  V factor[order];
  V target;

  [[nodiscard]] BATCHPROX_HD static Row unit(int end, V row_weight, V row_target) {
    Row row;
    row.weight = row_weight;
    row.target = row_target;
    BATCHPROX_UNROLL
    for (int i = 0; i < order; ++i) row.factor[i] = i == end ? 1.0 : 0.0;
    return row;
  }
};

// The least cost of the samples from k on, given the state at k. Row j ends with a 1 at j.
template <class V, int order>
struct Cost {
  Row<V, order> rows[order];

  [[nodiscard]] BATCHPROX_HD static Cost none() {
    Cost cost;
    BATCHPROX_UNROLL
    for (int j = 0; j < order; ++j) cost.rows[j] = Row<V, order>::unit(j, 0.0, 0.0);
    return cost;
  }
};

// Rotates two rows that end at `end`. Returns the one that still does; `carry` is the other.
// This is a Givens rotation without its square root.
template <class V, int order>
BATCHPROX_HD Row<V, order> rotate(Row<V, order>& carry, const Row<V, order>& other, int end) {
  const V pivot = carry.factor[end];
  const V other_pivot = other.factor[end];
  const V pull = carry.weight * pivot;
  const V other_pull = other.weight * other_pivot;
  Row<V, order> row = other;
  row.weight = pull * pivot + other_pull * other_pivot;
  const V inverse = 1.0 / (row.weight + detail::smallest_normal<double>);
  const V share = pull * inverse;
  const V other_share = other_pull * inverse;
  BATCHPROX_UNROLL
  for (int i = 0; i < order - 1; ++i) {
    if (i >= end) continue;
    row.factor[i] = share * carry.factor[i] + other_share * other.factor[i];
    carry.factor[i] = other_pivot * carry.factor[i] - pivot * other.factor[i];
  }
  row.factor[end] = 1.0;
  row.target = share * carry.target + other_share * other.target;
  carry.target = other_pivot * carry.target - pivot * other.target;
  carry.weight = carry.weight * (other.weight * inverse);
  return row;
}

// Turns a linear form in the state at k + 1, which ends at `end`, into one in the state at k.
template <class V, int order>
BATCHPROX_HD void pull_back(V (&form)[order], const Spacing<order>& step, int end) {
  BATCHPROX_UNROLL
  for (int i = order - 1; i > 0; --i) {
    if (i == end + 1) form[i] = step.level[i - 1] * form[i - 1];
    if (i <= end) form[i] = form[i] + step.level[i - 1] * form[i - 1];
  }
}

// The part of (W + LᵀL / q)⁻¹ that belongs to one sample's state.
template <class V, int order>
struct Covariance {
  V entry[order][order];

  // Replaces state j by own · sⱼ − Σᵢ below[i] · sᵢ over i < j, plus independent noise.
  BATCHPROX_HD void mix(int j, V own, const V (&below)[order], V variance) {
    V mixed[order] = {};
    BATCHPROX_UNROLL
    for (int column = 0; column <= j; ++column) {
      mixed[column] = own * entry[j][column];
      BATCHPROX_UNROLL
      for (int i = 0; i < j; ++i) mixed[column] = mixed[column] - below[i] * entry[i][column];
    }
    entry[j][j] = variance + own * mixed[j];
    BATCHPROX_UNROLL
    for (int i = 0; i < j; ++i) {
      entry[j][j] = entry[j][j] - below[i] * mixed[i];
      entry[i][j] = entry[j][i] = mixed[i];
    }
  }

  BATCHPROX_HD void advance(const Spacing<order>& step) {
    BATCHPROX_UNROLL
    for (int j = 0; j < order - 1; ++j) {
      BATCHPROX_UNROLL
      for (int i = 0; i < order; ++i) entry[j][i] = entry[j][i] + step.level[j] * entry[j + 1][i];
      entry[j][j] = entry[j][j] + step.level[j] * entry[j][j + 1];
      BATCHPROX_UNROLL
      for (int i = 0; i < order; ++i) entry[i][j] = entry[j][i];
    }
  }
};

template <class V, int order>
struct Estimate {
  V state[order];
  Covariance<V, order> covariance;
};

// The state at a signal's first sample, from the cost of all its samples.
template <class V, int order>
BATCHPROX_HD Estimate<V, order> minimise(const Cost<V, order>& cost, bool with_covariance) {
  Estimate<V, order> best{};
  BATCHPROX_UNROLL
  for (int j = 0; j < order; ++j) {
    const Row<V, order>& row = cost.rows[j];
    best.state[j] = row.target;
    BATCHPROX_UNROLL
    for (int i = 0; i < j; ++i) best.state[j] = best.state[j] - row.factor[i] * best.state[i];
    if (with_covariance) best.covariance.mix(j, 0.0, row.factor, 1.0 / row.weight);
  }
  return best;
}

}  // namespace batchprox::denoising::BATCHPROX_TARGET
BATCHPROX_AFTER_TARGET;

#endif
