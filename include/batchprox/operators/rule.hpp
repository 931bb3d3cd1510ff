// What an operator tells the back ends. Its rule is a struct of static functions of one block,
// written for any number type of detail/math.hpp. The back ends know nothing else of it.
#pragma once

#include "batchprox/detail/range.hpp"
#include "batchprox/search/equation.hpp"

namespace batchprox::detail {

// What a problem has besides its blocks.
template <class T>
struct Parameters {
  T step;  // or radius
  bool at_most = false;
  bool masked_as_zeros = false;
  bool has_lower = false;  // It is a capped simplex whose lower bounds may differ from 0.
};

// One block. The flags are constants in a hot loop, and what they guard then costs nothing.
template <class T>
struct Block {
  T value;  // x − center at dim 1, and else the stored norm of that
  T weight = 1;
  bool weighted = false;
  bool may_be_folded = false;  // It is a norm in a problem that is not ordinary.
  T center = 0;                // These three matter only to a rule with bounds.
  T lower = 0;
  T upper = 0;
  bool has_powers = false;  // The back end keeps these two, so that they are computed only once.
  T inverse_weight = 1;
  T root_weight = 1;
  bool may_be_exempt = true;  // A back end that has seen the weights may know that none is 0.

  // A block of weight 0 takes no part in the equation.
  [[nodiscard]] BATCHPROX_HD T if_exempt(T exempt, T otherwise) const {
    return weighted && may_be_exempt ? select(weight == 0, exempt, otherwise) : otherwise;
  }
  // The weight, as a number that can be divided by.
  [[nodiscard]] BATCHPROX_HD T divisor() const { return if_exempt(1, weight); }

  // The value in a solution's units.
  [[nodiscard]] BATCHPROX_HD T scaled(T scale) const {
    return may_be_folded ? unfold_norm(value, scale) : value * scale;
  }
  [[nodiscard]] BATCHPROX_HD T sign() const {
    return may_be_folded ? T(1) : with_sign(T(1), value);
  }
};

// Partial derivatives. The term and the threshold are in the units of Solution::level.
template <class T>
struct Partials {
  T value = 0;
  T threshold = 0;
  T weight = 0;
  T lower = 0;
  T upper = 0;
  T step = 0;  // for a rule with `step_in_terms`
};

// Those of a block's result, and of its term. The chain rule does the rest, for every operator.
template <class T>
struct BlockDerivative {
  Partials<T> result;
  Partials<T> term;
};

// How t moves for each unit that is added to the terms, and to the step.
template <class T>
struct ThresholdRates {
  T per_mass;
  T per_step;
};

// Which arguments an operator takes, and what it may do with them.
struct Signature {
  bool projection = false;  // Its parameter is a radius.
  bool ball = false;        // Its set holds every point between a member and the centre.
  bool blocks = false;      // Its dim may be above 1.
  bool weights = true;
  bool center = true;
  bool lower = false;
  bool upper = false;
  bool at_most = false;
  bool masks = false;          // An entry of −∞ is masked out.
  bool may_grow = false;       // A result can be larger than its input, and so overflow.
  bool step_in_terms = false;  // The step shapes the terms, and not only the equation.
  double default_lower = -infinity<double>;
  double default_upper = infinity<double>;
};

// The shape that some operators' terms share. A kernel's search is compiled once for each.
template <class F, class T = float>
concept TermFamily =
    requires(ActiveSums<T> sums, Threshold<T> t, typename F::template Term<T> term) {
      { F::is_piecewise_linear } -> std::convertible_to<bool>;
      F::add(sums, t, term);
      { F::mass(sums, t) } -> std::same_as<T>;
      // For a search that keeps only some terms: whether one must be kept to know its sum between
      // two thresholds, and the sums of the others at a lower threshold.
      { F::bends_between(term, t, t) } -> std::same_as<bool>;
      { F::extended(sums, t, t) } -> std::same_as<ActiveSums<T>>;
    };

// A term's key is NaN or +∞ for data that are not finite. Above dim 1 a rule also has
// `factor(block, solution)`, which the block is multiplied by through `Multiplier`.
template <class R, class T = float>
concept OperatorRule =
    TermFamily<typename R::Family, T> &&
    requires(Block<T> block, Solution<T> solution, Parameters<T> parameters, T number) {
      typename R::Search;
      { R::name } -> std::convertible_to<const char*>;
      { R::signature() } -> std::same_as<Signature>;
      { R::equation(number) } -> std::same_as<Equation<T>>;
      { R::term(block, number) } -> std::same_as<typename R::Family::template Term<T>>;
      { R::result(block, solution) } -> std::same_as<T>;
      { R::derivative(block, solution) } -> std::same_as<BlockDerivative<T>>;
      { R::threshold_rates(parameters, solution, number) } -> std::same_as<ThresholdRates<T>>;
    };

// The rest of a rule, as most have it.
struct RuleDefaults {
  static constexpr const char* name = "the rule";
  static constexpr const char* parameter = "step";

  // Twice the power of the weight that is a block's gain.
  BATCHPROX_HD static constexpr int gain_halves() { return 0; }
  // The weight as the checks see it, for which a special value counts as 1.
  template <class T>
  BATCHPROX_HD static T checked_weight(const Block<T>& block) {
    return block.divisor();
  }

  static constexpr const char* step_rule = "finite and positive, or 0";
  // `heaviest` is the problem's largest weight.
  template <class T>
  BATCHPROX_HD static Mask<T> admits_step(Parameters<T> parameters, T /*heaviest*/) {
    return parameters.step >= 0 && parameters.step < infinity<T>;
  }
  template <class T>
  BATCHPROX_HD static Mask<T> admits_bounds(const Block<T>& /*block*/) {
    return Mask<T>(true);
  }
  BATCHPROX_HD static bool is_inequality(bool /*at_most*/) { return false; }
  // The threshold at which an equation with an infinite a rests.
  template <class T>
  BATCHPROX_HD static T unbounded_threshold(Parameters<T> /*parameters*/) {
    return -largest_finite<T>;
  }
  // Whether the step makes the map the identity or a constant, while blocks still tie at t.
  template <class T>
  BATCHPROX_HD static Mask<T> is_degenerate(Parameters<T> parameters) {
    return parameters.step == 0 && Mask<T>(!parameters.has_lower);
  }

  // The equation of a projection.
  template <class T>
  BATCHPROX_HD static Equation<T> equation(T radius) {
    return {radius, 0};
  }
  // `slope` is how fast the terms together grow as t falls.
  template <class T>
  BATCHPROX_HD static ThresholdRates<T> threshold_rates(Parameters<T> /*parameters*/,
                                                        const Solution<T>& solution, T slope) {
    const T inverse = select(slope > 0, reciprocal(slope), 0);
    return {inverse, -inverse * inverse_scale(solution.scale.gain)};
  }

  // The threshold to report, and the function's value at the result.
  template <class T>
  BATCHPROX_HD static T reported(T t) {
    return t;
  }
  template <class T>
  BATCHPROX_HD static T value(T /*t*/, T /*mass*/) {
    return 0;
  }
  // A block's part of the mass, for a rule with no search, at any size of value and weight.
  template <class T>
  BATCHPROX_HD static T own_mass(const Block<T>& /*block*/, T /*t*/) {
    return 0;
  }
};

// Whether the blocks of a rule need their centre and bounds. Such a rule adds the centre back
// itself, by `recentred`.
template <class Rule>
inline constexpr bool is_bounded = Rule::signature().lower || Rule::signature().upper;

// Calls body with the rule itself, whether or not it was chosen at run time.
template <class Rule, class Body>
BATCHPROX_HD auto visit(const Rule& rule, Body&& body) {
  if constexpr (requires { typename Rule::Search; }) {
    return body(rule);
  } else {
    return rule.visit(body);
  }
}

// A block's result at dim 1, with the centre added back if that is the rule's job.
template <class Rule, class T>
BATCHPROX_HD T whole_result(const Rule& rule, const Block<T>& block, const Solution<T>& solution) {
  const T about_center = rule.result(block, solution);
  if constexpr (is_bounded<Rule>) {
    return rule.recentred(block, about_center);
  } else {
    return about_center;
  }
}

}  // namespace batchprox::detail
