// The base of the operators that give each block a size between two ends:
//
//     sizeᵢ = clamp(lengthᵢ − tωᵢ, leastᵢ, mostᵢ),   Σ ωᵢ sizeᵢ = R.
//
// A term bends twice, so the sum is not convex. It is flat where no block lies strictly between its
// ends, and any t on such a stretch gives the same result.
#pragma once

#include "batchprox/operators/hinge.hpp"
#include "batchprox/search/bracketed_newton.hpp"

namespace batchprox::detail {

// slope·clamp(key − t, floor, cap)
template <class T>
struct CappedTerm {
  T key;
  T slope;
  T cap = 0;
  T floor = 0;
};

// The sums are the mass itself, and the slopes of the terms between their ends.
struct CappedHinge {
  template <class T>
  using Term = CappedTerm<T>;
  static constexpr bool is_piecewise_linear = true;

  template <class T>
  BATCHPROX_HD static void add(ActiveSums<T>& sums, Threshold<T> t, Term<T> term) {
    const T gap = t.gap(term.key);
    const T held = larger(smaller(gap, term.cap), term.floor);
    sums.moment = multiply_add(term.slope, held, sums.moment);
#ifdef __CUDA_ARCH__
    // A predicate, where the compiler would emit a select.
    if constexpr (std::is_same_v<T, float>) {
      asm("{.reg .pred p; setp.eq.f32 p, %1, %2; @p add.rn.f32 %0, %0, %3;}"
          : "+f"(sums.slope)
          : "f"(held), "f"(gap), "f"(term.slope));
      return;
    }
#endif
    sums.slope = sums.slope + select(held == gap, term.slope, 0);
  }
  template <class T>
  BATCHPROX_HD static T mass(ActiveSums<T> sums, Threshold<T> /*t*/) {
    return sums.moment;
  }

  // The nearest threshold above or below `t` at which a term that is flat there starts to move.
  template <class T>
  BATCHPROX_HD static T next_bend(Term<T> term, Threshold<T> t, Mask<T> upwards) {
    const T gap = t.gap(term.key);
    const Mask<T> is_ahead = (upwards && gap > term.cap) || (!upwards && gap < term.floor);
    return select(is_ahead && term.cap > term.floor,
                  term.key - select(upwards, term.cap, term.floor),
                  select(upwards, T(infinity<T>), -infinity<T>));
  }

  template <class T>
  BATCHPROX_HD static Mask<T> bends_between(Term<T> term, Threshold<T> low, Threshold<T> high) {
    const T most = low.gap(term.key);
    const T least = high.gap(term.key);
    return (least <= term.floor && most >= term.floor) || (least <= term.cap && most >= term.cap);
  }
  template <class T>
  BATCHPROX_HD static ActiveSums<T> extended(ActiveSums<T> sums, Threshold<T> from,
                                             Threshold<T> to) {
    const T growth = select(sums.slope > 0, sums.slope * to.distance_to(from), 0);
    return {larger(sums.moment + growth, 0), sums.slope};
  }
};

template <class Rule>
struct CappedRule : RuleDefaults {
  using Family = CappedHinge;
  using Search = BracketedNewton;

  BATCHPROX_HD static constexpr int gain_halves() { return gain_halves_of(Weighting::inverse); }

  // y, from a block's result about the centre.
  template <class T>
  BATCHPROX_HD static T recentred(const Block<T>& block, T result) {
    return block.center + result;
  }

  // An inequality that is slack holds t at 0.
  template <class T>
  BATCHPROX_HD static ThresholdRates<T> threshold_rates(Parameters<T> parameters,
                                                        const Solution<T>& solution, T slope) {
    const Mask<T> slack = Mask<T>(Rule::is_inequality(parameters.at_most)) && solution.t.pivot <= 0;
    return RuleDefaults::threshold_rates(parameters, solution, select(slack, T(0), slope));
  }

 protected:
  template <class T>
  struct Travel {
    T length;
    T least;
    T most;
  };

  template <class T>
  BATCHPROX_HD static CappedTerm<T> capped_term(const Block<T>& block, Travel<T> travel,
                                                Scale<T> scale) {
    const T unit = scale.values;
    const Term<T> term = weighted_term(Weighting::inverse, block, travel.length * unit, scale);
    const T factor = gain_of(Weighting::inverse, block, scale).factor;
    const auto end = [&](T size) {
      return block.weighted ? rounded_product(size * unit, factor) : size * unit;
    };
    return {term.key, term.slope, end(travel.most), block.if_exempt(0, end(travel.least))};
  }

  template <class T>
  BATCHPROX_HD static T capped_size(const Block<T>& block, Travel<T> travel,
                                    const Solution<T>& solution) {
    const auto confined = [&](T size) { return larger(smaller(size, travel.most), travel.least); };
    const CappedTerm<T> term = capped_term(block, travel, solution.scale);
    const T gap = solution.t.gap(term.key);
    if (!block.weighted) return confined(gap * solution.unscale);
    // A block that is at an end, or that t leaves alone, is not rounded on its way through the key.
    const T weight = gain_of(Weighting::inverse, block, solution.scale).inverse;
    const T size = select(gap <= term.floor, travel.least,
                          select(gap >= term.cap, travel.most, gap * weight * solution.unscale));
    return confined(
        block.if_exempt(travel.length, select(solution.t.pivot == 0, travel.length, size)));
  }

  // The derivative of the size, in the length as `value` and in its ends as `lower` and `upper`.
  template <class T>
  BATCHPROX_HD static BlockDerivative<T> size_derivative(const Block<T>& block, Travel<T> travel,
                                                         const Solution<T>& solution) {
    const CappedTerm<T> term = capped_term(block, travel, solution.scale);
    const T gap = block.if_exempt(travel.length, solution.t.gap(term.key));
    const T floor = block.if_exempt(travel.least, term.floor);
    const T cap = block.if_exempt(travel.most, term.cap);
    const Mask<T> full = gap > cap;
    const Mask<T> rises =
        gap > floor || (gap == floor && (travel.length == 0 || solution.is_tie()));
    const Mask<T> free = !full && cap > floor && rises;
    const Mask<T> empty = !full && !free && travel.length > -infinity<T>;
    const Gain<T> gain = gain_of(Weighting::inverse, block, solution.scale);
    const T weight = gain.inverse;
    const T t = select(free, solution.level(), 0);
    const T pull = select(free, weight, 0);
    return {{select(free, T(1), 0), -pull, -t * gain.rate, select(empty, T(1), 0),
             select(full, T(1), 0)},
            {pull, select(free, -term.slope, 0),
             (capped_size(block, travel, solution) - t * weight) * gain.rate,
             select(empty, weight, 0), select(full, weight, 0)}};
  }
};

}  // namespace batchprox::detail
