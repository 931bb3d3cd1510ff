// A user's own rule for the collectives, which gives only a `Form` and an equation.
#pragma once

#include "batchprox/operators/hinge.hpp"

namespace batchprox::detail {

template <class Own>
class FormRule : public RuleDefaults {
 public:
  using Family = Hinge;
  using Search = ConvexNewton;

  BATCHPROX_HD explicit FormRule(Own own) : own_(own), form_(own.form()) {}
  BATCHPROX_HD static constexpr Signature signature() { return {.blocks = true}; }

  template <class T>
  [[nodiscard]] BATCHPROX_HD Equation<T> equation(T step) const {
    return own_.equation(step);
  }
  // The equation is convex only while every slope outweighs b.
  template <class T>
  [[nodiscard]] BATCHPROX_HD bool admits_step(Parameters<T> parameters, T heaviest) const {
    return RuleDefaults::admits_step(parameters, heaviest) &&
           (!form_.negated || -equation(parameters.step).b * heaviest < 1);
  }
  template <class T>
  [[nodiscard]] BATCHPROX_HD T reported(T t) const {
    return form_.floored ? larger(t, 0) : t;
  }

  template <class T>
  [[nodiscard]] BATCHPROX_HD Term<T> term(const Block<T>& block, T scale) const {
    const T x = block.scaled(scale);
    const T size = form_.negated ? block.value * 0 - absolute(x) : absolute(x);
    return weighted_term(form_.weighting, block, form_.signed_scalars ? x : size);
  }

  template <class T>
  [[nodiscard]] BATCHPROX_HD T result(const Block<T>& block, const Solution<T>& solution) const {
    const T key = term(block, solution.scale).key;
    if (is_untouched(key, solution.t)) return block.value;
    const T size =
        new_key(key, solution.t) * gain_of(form_.weighting, block).inverse * solution.unscale;
    return form_.signed_scalars ? size : with_sign(size, block.value);
  }

  template <class T>
  [[nodiscard]] BATCHPROX_HD T factor(const Block<T>& block, const Solution<T>& solution) const {
    const T key = term(block, solution.scale).key;
    if (is_untouched(key, solution.t)) return 1;
    return folded_ratio(new_key(key, solution.t), larger(absolute(key), smallest_normal<T>));
  }

 private:
  template <class T>
  [[nodiscard]] BATCHPROX_HD bool is_untouched(T key, Threshold<T> t) const {
    return form_.effect == Effect::cap ? t.gap(key) <= 0 : form_.floored && t.pivot <= 0;
  }
  template <class T>
  [[nodiscard]] BATCHPROX_HD T new_key(T key, Threshold<T> t) const {
    return form_.effect == Effect::cap ? absolute(reported(t.pivot)) : t.excess(key);
  }

  Own own_;
  Form form_;
};

}  // namespace batchprox::detail
