// Choosing a rule at run time.
#pragma once

#include "batchprox/detail/solution.hpp"
#include "batchprox/prox.hpp"

namespace batchprox::detail {

// Calls body with the rule of `kind`.
#ifdef __CUDACC__
#pragma nv_exec_check_disable
#endif
template <class Body>
BATCHPROX_HD auto with_rule(OperatorKind kind, Body&& body) {
  switch (kind) {
#define BATCHPROX_CASE(enumerator, Rule) \
  case OperatorKind::enumerator:         \
    return body(rules::Rule{});
    BATCHPROX_OPERATORS(BATCHPROX_CASE)
#undef BATCHPROX_CASE
  }
  __builtin_unreachable();
}

// A rule that stands for any other. Code off the hottest paths takes this one, and is compiled
// once instead of once per operator.
class AnyRule {
 public:
  explicit AnyRule(OperatorKind kind)
      : kind_(kind), form_(with_rule(kind, [](auto rule) { return rule.form(); })) {}

  [[nodiscard]] BATCHPROX_HD Form form() const { return form_; }

  template <class T>
  [[nodiscard]] BATCHPROX_HD Equation<T> equation(T step) const {
    return with_rule(kind_, [=](auto rule) { return rule.equation(step); });
  }
  template <class T>
  [[nodiscard]] BATCHPROX_HD Equation<T> rate(T step) const {
    return with_rule(kind_, [=](auto rule) { return rule.rate(step); });
  }
  template <class T>
  [[nodiscard]] BATCHPROX_HD T value(T t, T mass) const {
    return with_rule(kind_, [=](auto rule) { return rule.value(t, mass); });
  }

 private:
  OperatorKind kind_;
  Form form_;
};

}  // namespace batchprox::detail
