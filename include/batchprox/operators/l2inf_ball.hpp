// The projection onto max ωᵢ‖yᵢ‖ ≤ R, which for one block is the Euclidean ball:
//
//     yᵢ = xᵢ min(1, R/(ωᵢ‖xᵢ‖)).
#pragma once

#include "batchprox/operators/norms.hpp"
#include "batchprox/search/closed_form.hpp"

namespace batchprox::detail::rule {

struct L2InfBall : NormRule<L2InfBall> {
  using Search = ClosedForm;
  static constexpr const char* name = "l2inf-ball";
  static constexpr const char* parameter = "radius";
  static constexpr Weighting weighting = Weighting::linear;
  BATCHPROX_HD static constexpr Signature signature() {
    return {.projection = true, .ball = true, .blocks = true};
  }

  template <class T>
  BATCHPROX_HD static Mask<T> admits_step(Parameters<T> parameters, T /*heaviest*/) {
    return parameters.step >= 0;
  }
  template <class T>
  BATCHPROX_HD static T unbounded_threshold(Parameters<T> /*parameters*/) {
    return infinity<T>;
  }
  template <class T>
  BATCHPROX_HD static T reported(T t) {
    return select(is_finite(t), t, 0);
  }

  template <class T>
  BATCHPROX_HD static T result(const Block<T>& block, const Solution<T>& solution) {
    return with_sign(smaller(absolute(block.value), limit(block, solution)), block.value);
  }

  template <class T>
  BATCHPROX_HD static T factor(const Block<T>& block, const Solution<T>& solution) {
    const T most = limit(block, solution);
    const T gain = norm_gain(block.value);
    const T size = absolute(block.scaled(gain));
    // A large block in a small ball has a factor that must be folded before the gain can lose it.
    const Mask<T> tiny = most * gain < size * Range<T>::least_factor;
    const T part = most * select(tiny, -(gain * Range<T>::factor_fold), gain);
    return select(size > most * gain, quotient(part + 0, size), 1);
  }

  template <class T>
  BATCHPROX_HD static BlockDerivative<T> derivative(const Block<T>& block,
                                                    const Solution<T>& solution) {
    const T most = limit(block, solution);
    const Mask<T> is_outside = absolute(block.scaled(1)) > most;
    const T rate = block.sign() / block.weight;
    return {{select(is_outside || most == 0, T(0), 1), select(is_outside, rate, 0),
             select(is_outside, -most * rate, 0)},
            {}};
  }
  template <class T>
  BATCHPROX_HD static ThresholdRates<T> threshold_rates(Parameters<T> /*parameters*/,
                                                        const Solution<T>& /*solution*/,
                                                        T /*slope*/) {
    return {0, 1};
  }
  template <class T>
  BATCHPROX_HD static Mask<T> is_degenerate(Parameters<T> /*parameters*/) {
    return Mask<T>(false);
  }

 private:
  // R/ω, by a true division, which holds for a weight of any size.
  template <class T>
  BATCHPROX_HD static T limit(const Block<T>& block, const Solution<T>& solution) {
    if (!block.weighted) return solution.level();
    return block.if_exempt(infinity<T>, solution.level() / block.weight);
  }
};

}  // namespace batchprox::detail::rule
