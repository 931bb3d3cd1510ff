// Guesses at a row's threshold, from sums over its terms. A good one saves a pass or two, and a bad
// one costs only time.
#pragma once

#include "batchprox/search/equation.hpp"

namespace batchprox::cuda {

using namespace detail;

// Of a team's keys.
template <class T>
struct KeySummary {
  T top = -infinity<T>;
  T sum = 0;
  T peak_sum = 0;

  __device__ __forceinline__ static KeySummary join(KeySummary a, KeySummary b) {
    return {larger(a.top, b.top), a.sum + b.sum, a.peak_sum + b.peak_sum};
  }
};

// Where the root would be if no term bent, which is close at a large step. The slopes are all 1.
template <class T>
__device__ __forceinline__ T mean_hint(Equation<T> equation, T key_sum, int blocks) {
  return quotient(key_sum - equation.a, static_cast<T>(blocks) + equation.b);
}

// The step from `t` to the root if the active keys were spread evenly, which makes their sum a
// parabola. It is up to twice Newton's, and falls short if the keys thin out upwards, as in a tail.
// It is 0 where so few keys lie on the way that Newton's step is the better one.
__device__ __forceinline__ float even_keys_step(const Goal<float>& goal, ActiveSums<float> sums,
                                                Threshold<float> t) {
  constexpr float fewest_keys_passed = 8;
  const float mass = multiply_add(goal.equation.b, t.pivot, goal.equation.a);
  const float slope = sums.slope + goal.equation.b;
  const float residual = sums.moment - mass;
  const float bend = quotient(residual, sums.moment) * sums.slope * sums.slope;
  const float step = quotient(2 * residual, slope + square_root(slope * slope - bend));
  // The root is no higher than if every active key were the top.
  const float longest = quotient(sums.slope * t.gap(goal.top.key) - mass, slope);
  return bend > 2 * fewest_keys_passed * slope ? smaller(step, longest) : 0;
}

// If the keys are spread evenly, a Newton step of up to this length ends so close to the root that
// only one time in eight does a key lie between.
__device__ __forceinline__ float last_step_of_estimate(ActiveSums<float> sums) {
  return quotient(sums.moment, sums.slope * square_root(sums.slope));
}

template <class T>
struct CappedSums {
  T keys;
  T squared_keys;
  T caps;
};

// The radius fills a known share of the caps, so the root lies near that quantile of the keys. This
// takes it from a logistic law with their mean and variance. It is NaN where that has no meaning.
template <class T>
__device__ __forceinline__ float quantile_hint(const Goal<T>& goal, CappedSums<T> sums,
                                               int blocks) {
  constexpr float deviations_per_doubling = 0.385F;  // ln 2 · √3/π
  constexpr float rounding_of_squares = 0x1p-12F;
  const float share = reciprocal(static_cast<float>(blocks));
  const float mean = static_cast<float>(sums.keys) * share;
  const float cap = static_cast<float>(sums.caps) * share;
  const float variance =
      static_cast<float>(sums.squared_keys) * share - mean * mean * (1 + rounding_of_squares);
  const float odds = quotient(static_cast<float>(sums.caps), static_cast<float>(goal.equation.a));
  const float quantile = mean + square_root(variance) * deviations_per_doubling * __log2f(odds - 1);
  // A term is half full at the quantile, and the top term at least is full.
  const float hint = quantile - cap / 2;
  const float highest = static_cast<float>(goal.top.key) - cap;
  return hint > highest ? highest : hint;
}

}  // namespace batchprox::cuda
