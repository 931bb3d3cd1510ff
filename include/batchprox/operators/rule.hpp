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

  // The value in a solution's units.
  [[nodiscard]] BATCHPROX_HD T scaled(T scale) const {
    return may_be_folded ? unfold_norm(value, scale) : value * scale;
  }
  [[nodiscard]] BATCHPROX_HD T sign() const {
    return may_be_folded ? T(1) : with_sign(T(1), value);
  }
};

// Partial derivatives, in true units.
template <class T>
struct Partials {
  T value = 0;
  T threshold = 0;
  T weight = 0;
  T lower = 0;
  T upper = 0;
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
  bool blocks = false;      // Its dim may be above 1.
  bool weights = true;
  bool center = true;
  bool lower = false;
  bool upper = false;
  bool at_most = false;
  bool masks = false;     // An entry of −∞ is masked out.
  bool may_grow = false;  // A result can be larger than its input, and so overflow.
  double default_lower = -infinity<double>;
  double default_upper = infinity<double>;
};

// The shape that some operators' terms share. A kernel's search is compiled once for each.
template <class F, class T = float>
concept TermFamily = requires(ActiveSums<T> sums, Threshold<T> t, typename F::template Term<T> term,
                              Equation<T> equation, T top) {
  { F::is_piecewise_linear } -> std::convertible_to<bool>;
  F::add(sums, t, term);
  { F::mass(sums, t) } -> std::same_as<T>;
  // For a search that keeps only some terms: whether one must be kept to know its sum between two
  // thresholds, and the sums of the others at a lower threshold.
  { F::bends_between(term, t, t) } -> std::same_as<bool>;
  { F::extended(sums, t, t) } -> std::same_as<ActiveSums<T>>;
  // The size of a problem with this largest key and this `a`. Out of range, both are rescaled.
  { F::size(top, equation.a) } -> std::same_as<T>;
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

  // The equation of a projection.
  template <class T>
  BATCHPROX_HD static Equation<T> equation(T radius) {
    return {radius, 0};
  }
  // `slope` is how fast the terms together grow as t falls.
  template <class T>
  BATCHPROX_HD static ThresholdRates<T> threshold_rates(Parameters<T> /*parameters*/,
                                                        const Solution<T>& /*solution*/, T slope) {
    const T inverse = select(slope > 0, reciprocal(slope), 0);
    return {inverse, -inverse};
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
};

}  // namespace batchprox::detail
