// α-entmax (Peters, Niculae and Martins, 2019), at dim 1 and for any α ≥ 1. With β = α − 1,
//
//     yᵢ = (βxᵢ − t)₊^(1/β),   Σ yᵢ = 1.
//
// It is softmax at α = 1, and sparsemax at α = 2.
#pragma once

#include "batchprox/operators/rule.hpp"
#include "batchprox/search/power_newton.hpp"

namespace batchprox::detail::rule {

// Terms u^(1/β), with u = (c + β (key − t))₊ and β the threshold's power. For a small β every u is
// close to 1, and the digits that matter are those of u − 1, so c is 1. Otherwise it is 0.
struct PowerHinge {
  template <class T>
  using Term = batchprox::Term<T>;
  static constexpr bool is_piecewise_linear = false;

  template <class T>
  struct Power {
    T value;
    T slope;  // in the key
    T log_base;
  };

  // So small a β gives softmax to rounding.
  template <class T>
  BATCHPROX_HD static T power_for(T alpha) {
    return larger(alpha - 1, epsilon<T> / 1024);
  }
  template <class T>
  BATCHPROX_HD static T origin(T beta) {
    return select(beta < 0.25F, T(1), 0);
  }
  // The threshold at which `key` has the base u.
  template <class T>
  BATCHPROX_HD static Threshold<T> threshold_for(T key, T beta, T base) {
    return Threshold<T>{key, 0}.moved_by(quotient(origin(beta) - base, beta));
  }

  template <class T>
  BATCHPROX_HD static Power<T> power_at(T gap, T beta) {
    const T rise = rounded_product(beta, gap);
    const T signed_base = rise + origin(beta);
    const T base = larger(signed_base, smallest_normal<T>);
    const T log_base = logarithm(base, larger(rise + (origin(beta) - 1), -1));
    const T value =
        select(signed_base >= smallest_normal<T>, exponential(log_base * reciprocal(beta)), 0);
    return {value, smaller(value * reciprocal(base), Range<T>::greatest_size * epsilon<T>),
            log_base};
  }

  template <class T>
  BATCHPROX_HD static void add(ActiveSums<T>& sums, Threshold<T> t, Term<T> term) {
    const Power<T> power = power_at(t.gap(term.key), t.power);
    sums = {sums.moment + power.value, sums.slope + power.slope};
  }
  template <class T>
  BATCHPROX_HD static T mass(ActiveSums<T> sums, Threshold<T> /*t*/) {
    return sums.moment;
  }

  // No term that is not masked can be left out.
  template <class T>
  BATCHPROX_HD static Mask<T> bends_between(Term<T> term, Threshold<T> /*low*/,
                                            Threshold<T> /*high*/) {
    return term.key > -infinity<T>;
  }
  template <class T>
  BATCHPROX_HD static ActiveSums<T> extended(ActiveSums<T> /*sums*/, Threshold<T> /*from*/,
                                             Threshold<T> /*to*/) {
    return {};
  }
};

struct Entmax : RuleDefaults {
  using Family = PowerHinge;
  using Search = PowerNewton;
  static constexpr const char* name = "entmax";
  static constexpr const char* parameter = "alpha";
  BATCHPROX_HD static constexpr Signature signature() {
    return {.weights = false, .center = false, .masks = true, .step_in_terms = true};
  }

  static constexpr const char* step_rule = "finite and at least 1";
  template <class T>
  BATCHPROX_HD static Mask<T> admits_step(Parameters<T> parameters, T /*heaviest*/) {
    return parameters.step >= 1 && parameters.step < infinity<T>;
  }

  template <class T>
  BATCHPROX_HD static Term<T> term(const Block<T>& block, Same<Scale<T>> /*scale*/) {
    return {block.value, 1};
  }

  template <class T>
  BATCHPROX_HD static T result(const Block<T>& block, const Solution<T>& solution) {
    return Family::power_at(solution.t.gap(block.value), Family::power_for(solution.mass)).value;
  }

  // A block's result is its term.
  template <class T>
  BATCHPROX_HD static BlockDerivative<T> derivative(const Block<T>& block,
                                                    const Solution<T>& solution) {
    const T beta = Family::power_for(solution.mass);
    const T gap = solution.t.gap(block.value);
    const auto [y, slope, log_base] = Family::power_at(gap, beta);
    // The derivative in β of (log u)/β cancels near u = 1, where a series takes over.
    const T rise = beta * gap;
    const T direct = quotient(quotient(rise, rise + Family::origin(beta)) - log_base, beta * beta);
    T series = 0;
    BATCHPROX_UNROLL
    for (int k = 6; k > 0; --k)
      series =
          multiply_add(-rise, series, -static_cast<Scalar<T>>(k) / static_cast<Scalar<T>>(k + 1));
    const Mask<T> is_near =
        Family::origin(beta) > 0 && absolute(rise) < (sizeof(Scalar<T>) == 4 ? 0.1F : 0.005F);
    const T in_alpha = select(y > 0, y * select(is_near, gap * gap * series, direct), 0);
    const Partials<T> partials{.value = slope, .threshold = -slope, .step = in_alpha};
    return {partials, partials};
  }

  template <class T>
  BATCHPROX_HD static ThresholdRates<T> threshold_rates(Parameters<T> parameters,
                                                        const Solution<T>& solution, T slope) {
    return {RuleDefaults::threshold_rates(parameters, solution, slope).per_mass, 0};
  }
};

}  // namespace batchprox::detail::rule
