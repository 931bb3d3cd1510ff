// The base of the operators that give each block a size between 0 and its room:
//
//     sizeᵢ = clamp(lengthᵢ − tωᵢ, 0, roomᵢ),   Σ ωᵢ sizeᵢ = R.
//
// A term bends twice, so the sum is not convex. It is flat where no block lies strictly between its
// ends, and any t on such a stretch gives the same result.
#pragma once

#include "batchprox/operators/hinge.hpp"
#include "batchprox/search/bracketed_newton.hpp"

namespace batchprox::detail {

// slope·clamp(key − t, 0, cap)
template <class T>
struct CappedTerm {
  T key;
  T slope;
  T cap = 0;
};

// The sums are the mass itself, and the slopes of the terms between their ends.
struct CappedHinge {
  template <class T>
  using Term = CappedTerm<T>;
  static constexpr bool is_piecewise_linear = true;

  template <class T>
  BATCHPROX_HD static void add(ActiveSums<T>& sums, Threshold<T> t, Term<T> term) {
    const T gap = t.gap(term.key);
    const T held = clamped(gap, 0, term.cap);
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
  template <class T>
  BATCHPROX_HD static Mask<T> is_always_zero(Term<T> term) {
    return term.cap == 0;
  }

  template <class T>
  BATCHPROX_HD static Mask<T> bends_between(Term<T> term, Threshold<T> low, Threshold<T> high) {
    const T most = low.gap(term.key);
    const T least = high.gap(term.key);
    return (least <= 0 && most >= 0) || (least <= term.cap && most >= term.cap);
  }
  template <class T>
  BATCHPROX_HD static ActiveSums<T> extended(ActiveSums<T> sums, Threshold<T> from,
                                             Threshold<T> to) {
    const T growth = select(sums.slope > 0, sums.slope * to.distance_to(from), 0);
    return {larger(sums.moment + growth, 0), sums.slope};
  }
  template <class T>
  BATCHPROX_HD static T size(T top, T a) {
    return larger(absolute(top), a);
  }
};

template <class Rule>
struct CappedRule : RuleDefaults {
  using Family = CappedHinge;
  using Search = BracketedNewton;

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
  struct Span {
    T length;
    T room;
  };

  template <class T>
  BATCHPROX_HD static CappedTerm<T> capped_term(const Block<T>& block, Span<T> span, T scale) {
    if (!block.weighted) return {span.length * scale, 1, span.room * scale};
    const Gain<T> gain = gain_of(Weighting::inverse, block);
    return {rounded_product(span.length * scale, gain.factor), gain.slope,
            rounded_product(span.room * scale, gain.factor)};
  }

  template <class T>
  BATCHPROX_HD static T capped_size(const Block<T>& block, Span<T> span,
                                    const Solution<T>& solution) {
    const CappedTerm<T> term = capped_term(block, span, solution.scale);
    const T excess = solution.t.excess(term.key);
    if (!block.weighted) return smaller(excess * solution.unscale, span.room);
    // A block that is full, or that t leaves alone, is not rounded on its way through the key.
    const T size = select(solution.t.pivot == 0, larger(span.length, 0),
                          excess * block.weight * solution.unscale);
    return select(excess > 0 && excess >= term.cap, span.room, smaller(size, span.room));
  }

  // For the result sign·size, where the room ends at the upper bound if the sign is 1.
  template <class T>
  BATCHPROX_HD static BlockDerivative<T> capped_derivative(const Block<T>& block, Span<T> span,
                                                           T sign, const Solution<T>& solution) {
    const CappedTerm<T> term = capped_term(block, span, solution.scale);
    const T gap = solution.t.gap(term.key);
    const Mask<T> full = gap > term.cap;
    const Mask<T> free =
        !full && term.cap > 0 && (solution.is_active(term.key) || (gap == 0 && term.key == 0));
    const Mask<T> at_lower = full && sign < 0;
    const Mask<T> at_upper = full && sign > 0;
    const T weight = block.weight;
    const T t = select(free, solution.threshold(), 0);
    const T pull = select(free, sign * weight, 0);
    return {{select(free, T(1), 0), -pull, -sign * t, select(at_lower, T(1), 0),
             select(at_upper, T(1), 0)},
            {pull, select(free, -term.slope, 0), capped_size(block, span, solution) - t * weight,
             select(at_lower, -weight, 0), select(at_upper, weight, 0)}};
  }
};

}  // namespace batchprox::detail
