// The iteration from one start, for both methods and both back ends.
//
// With rᵢ = √ωᵢ‖x − uᵢ‖ and t from the weakly convex prox at step μ, the prox of N copies of x
// moves their sum by push(x) = Σ (t/rᵢ − 1)₊ (x − uᵢ). Only that sum is ever formed.
#pragma once

#include <cstdint>

#include "batchprox/threshold.hpp"
#include "common/disperse/tables.hpp"

namespace batchprox::dispersion {

template <class T>
struct Schedule {
  bool paper = false;
  Index iterations = 0;
  std::uint64_t seed = 0;
  // μₖ = first_step · k^−decay for the paper, and first_step · exp(−decay (k − 1)) otherwise.
  T first_step = 0;
  T decay = 0;
  T penalty = 0;
  T momentum = 0;

  [[nodiscard]] BATCHPROX_HD T step(Index k) const {
    return first_step * std::exp(-decay * (paper ? std::log(T(k)) : T(k - 1)));
  }

  // The prox's equation, in the keys −rᵢ. The default search measures μ against the weight of the
  // nearest point, not the largest of all, so that a heavy point far away does not slow it. That
  // point is always active, which is all that the equation needs to have a root.
  template <class Number>
  [[nodiscard]] BATCHPROX_HD Equation<Number> equation(T mu, Number nearest_slope) const {
    return {T{0}, -2 * mu * (paper ? Number(1) : nearest_slope)};
  }
};

// Starts [first, first + count) of one problem. Each writes its objective, then its point.
template <class T>
struct Task {
  Tables<const T> tables;
  Index first;
  Index count;
  T* ends;

  [[nodiscard]] Index values() const { return count * (tables.dim + 1); }
  [[nodiscard]] Task part(Index skipped, Index taken) const {
    BATCHPROX_ASSERT(skipped >= 0 && skipped + taken <= count);
    return {tables, first + skipped, taken, ends + skipped * (tables.dim + 1)};
  }
};

// SplitMix64's output function (Steele, Lea and Flood), on a counter.
BATCHPROX_HD std::uint64_t scramble(std::uint64_t key, std::uint64_t counter) {
  std::uint64_t z = key + 0x9e3779b97f4a7c15 * (counter + 1);
  z = (z ^ (z >> 30)) * 0xbf58476d1ce4e5b9;
  z = (z ^ (z >> 27)) * 0x94d049bb133111eb;
  return z ^ (z >> 31);
}

// A start, before its projection: uniform in the region's box. In high dimension that nearly always
// projects on to the boundary, so every fourth is drawn toward the middle.
template <class T>
BATCHPROX_HD T start_coordinate(const Tables<const T>& tables, std::uint64_t seed, Index start,
                                int axis) {
  const std::uint64_t key = scramble(scramble(seed, 0), start);
  const auto uniform = [=](int draw) {
    return T(static_cast<std::uint32_t>(scramble(key, draw) >> 40)) * T(0x1p-24);
  };
  const T low = tables.lower()[axis];
  const T middle = tables.middle()[axis];
  const T x = std::fma(uniform(axis), tables.upper()[axis] - low, low);
  return start % 4 == 3 ? std::fma(uniform(tables.dim), x - middle, middle) : x;
}

// A climber follows one start, or several in step. It has the arrays `x`, `other` and `push`,
// and these operations:
//
//     for_each(f)        calls f on each index of those arrays
//     project(array)     on to the region
//     measure(reach)     finds the objective, and rᵢ for at least the points within reach × min r
//     keep_best()        saves x if its objective is the best so far
//     find_push(μ)       sets `push` from the last measure
template <class T, class Climber>
BATCHPROX_HD void climb(Climber& climber, const Schedule<T>& schedule, int points) {
  T* const x = climber.x;
  T* const other = climber.other;  // The previous x; for the paper, the projection of x.
  const T* const push = climber.push;
  const auto copy = [=](int i) { other[i] = x[i]; };

  for (Index k = 1;; ++k) {
    const bool last = k > schedule.iterations;
    const bool penalised = schedule.paper && k > 1 && !last;
    if (penalised) climber.for_each(copy);
    climber.project(penalised ? other : x);
    if (k == 1) climber.for_each(copy);

    const T mu = schedule.step(k);
    climber.measure(detail::reciprocal(1 - 2 * mu));
    if (last || !schedule.paper) climber.keep_best();
    if (last) return;

    climber.find_push(mu);
    if (schedule.paper) {
      const T pull = schedule.penalty * mu;
      const T rate = detail::reciprocal(T(points) * (1 + pull));
      climber.for_each([=](int i) { x[i] += rate * (push[i] - pull * (x[i] - other[i])); });
    } else {
      climber.for_each([=, momentum = schedule.momentum](int i) {
        const T next = x[i] + momentum * (x[i] - other[i]) + push[i] / 2;
        other[i] = x[i];
        x[i] = next;
      });
    }
  }
}

}  // namespace batchprox::dispersion
