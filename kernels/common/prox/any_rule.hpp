// Choosing a rule at run time. A kernel is compiled for a family of terms, and serves all of that
// family's operators: a hot loop picks its rule once, by `visit`, and other code calls an AnyRule.
#pragma once

#include "batchprox/detail/info.hpp"
#include "batchprox/detail/solve.hpp"
#include "batchprox/prox.hpp"
#include "batchprox/rules.hpp"

namespace batchprox::detail {

constexpr bool has_rule(OperatorKind kind) { return kind < OperatorKind::soc; }

// Calls body with the rule of `kind`. For the host.
template <class Body>
auto with_rule(OperatorKind kind, Body&& body) {
  switch (kind) {
#define BATCHPROX_CASE(enumerator, Rule) \
  case OperatorKind::enumerator:         \
    return body(rules::Rule{});
    BATCHPROX_OPERATORS(BATCHPROX_CASE)
#undef BATCHPROX_CASE
    default:
      __builtin_unreachable();
  }
}

template <class F>
class AnyRule {
 public:
  using Family = F;

  BATCHPROX_HD explicit AnyRule(OperatorKind kind) : kind_(kind) {}

  // What any rule of the family takes, so that a kernel can leave out the rest.
  BATCHPROX_HD static constexpr Signature signature() {
    Signature all{.weights = false, .center = false};
#define BATCHPROX_JOIN(enumerator, Rule)                         \
  if (std::is_same_v<rules::Rule::Family, Family>) {             \
    all.blocks |= rules::Rule::signature().blocks;               \
    all.weights |= rules::Rule::signature().weights;             \
    all.center |= rules::Rule::signature().center;               \
    all.lower |= rules::Rule::signature().lower;                 \
    all.step_in_terms |= rules::Rule::signature().step_in_terms; \
    all.upper |= rules::Rule::signature().upper;                 \
  }
    BATCHPROX_OPERATORS(BATCHPROX_JOIN)
#undef BATCHPROX_JOIN
    return all;
  }

  // Calls body with the rule itself.
  template <class Body>
  BATCHPROX_HD auto visit(Body&& body) const {
    switch (kind_) {
#define BATCHPROX_CASE(enumerator, Rule)                                                   \
  case OperatorKind::enumerator:                                                           \
    if constexpr (std::is_same_v<rules::Rule::Family, Family>) return body(rules::Rule{}); \
    break;
      BATCHPROX_OPERATORS(BATCHPROX_CASE)
#undef BATCHPROX_CASE
      default:
        break;
    }
    __builtin_unreachable();
  }

  // Calls body with the rule's search. It is compiled once for each search, not for each rule.
  template <class Body>
  BATCHPROX_HD auto with_search(Body&& body) const {
    if constexpr (family_uses<ClosedForm>()) {
      if (uses<ClosedForm>()) return body(ClosedForm{});
    }
    if constexpr (family_uses<BracketedNewton>()) {
      if (uses<BracketedNewton>()) return body(BracketedNewton{});
    }
    if constexpr (family_uses<PowerNewton>()) {
      if (uses<PowerNewton>()) return body(PowerNewton{});
    }
    if constexpr (family_uses<ConvexNewton>()) {
      if (uses<ConvexNewton>()) return body(ConvexNewton{});
    }
    __builtin_unreachable();
  }

  // Above dim 1, which only some rules of a family may take.
  template <class T>
  [[nodiscard]] BATCHPROX_HD T factor(const Block<T>& block, const Solution<T>& solution) const {
    return visit([&](auto rule) -> T {
      if constexpr (decltype(rule)::signature().blocks) return rule.factor(block, solution);
      __builtin_unreachable();
    });
  }

#define BATCHPROX_FORWARD(function)                                               \
  template <class... Arguments>                                                   \
  [[nodiscard]] BATCHPROX_HD auto function(const Arguments&... arguments) const { \
    return visit([&](auto rule) { return rule.function(arguments...); });         \
  }
  BATCHPROX_FORWARD(admits_bounds)
  BATCHPROX_FORWARD(admits_step)
  BATCHPROX_FORWARD(checked_weight)
  BATCHPROX_FORWARD(derivative)
  BATCHPROX_FORWARD(equation)
  BATCHPROX_FORWARD(gain_halves)
  BATCHPROX_FORWARD(is_degenerate)
  BATCHPROX_FORWARD(is_inequality)
  BATCHPROX_FORWARD(own_mass)
  BATCHPROX_FORWARD(recentred)
  BATCHPROX_FORWARD(reported)
  BATCHPROX_FORWARD(result)
  BATCHPROX_FORWARD(term)
  BATCHPROX_FORWARD(threshold_rates)
  BATCHPROX_FORWARD(unbounded_threshold)
  BATCHPROX_FORWARD(value)
#undef BATCHPROX_FORWARD

 private:
  template <class Search>
  BATCHPROX_HD static constexpr bool family_uses() {
#define BATCHPROX_USES(enumerator, Rule) \
  || (std::is_same_v<rules::Rule::Family, Family> && std::is_same_v<rules::Rule::Search, Search>)
    return false BATCHPROX_OPERATORS(BATCHPROX_USES);
#undef BATCHPROX_USES
  }

  template <class Search>
  [[nodiscard]] BATCHPROX_HD bool uses() const {
    return visit([](auto rule) { return std::is_same_v<typename decltype(rule)::Search, Search>; });
  }

  OperatorKind kind_;
};

// Calls body with the AnyRule of `kind`. For the host.
template <class Body>
auto with_family(OperatorKind kind, Body&& body) {
  return with_rule(kind,
                   [&](auto rule) { return body(AnyRule<typename decltype(rule)::Family>(kind)); });
}

}  // namespace batchprox::detail
