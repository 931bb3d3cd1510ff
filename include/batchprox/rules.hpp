// The operators as the kernels and the collectives see them: `rules::Simplex` and so on. Each has
// its header in operators/. Of their members, `name`, `parameter`, `form`, `equation`, `rate` and
// `value` are promised; the others may change.
//
// A rule of your own, for the collectives, is a struct with two functions: `form()`, which returns
// a `Form`, and `equation(step)`, which returns the `Equation` of threshold.hpp.
#pragma once

#include "batchprox/detail/operator_list.hpp"
#include "batchprox/operators/capped_simplex.hpp"
#include "batchprox/operators/entmax15.hpp"
#include "batchprox/operators/l1_box.hpp"
#include "batchprox/operators/l21.hpp"
#include "batchprox/operators/l21_ball.hpp"
#include "batchprox/operators/l2inf.hpp"
#include "batchprox/operators/l2inf_ball.hpp"
#include "batchprox/operators/neg_sq_l2inf.hpp"
#include "batchprox/operators/simplex.hpp"
#include "batchprox/operators/sq_l21.hpp"
#include "batchprox/operators/sq_l2inf.hpp"
#include "batchprox/threshold.hpp"

namespace batchprox::rules {

#define BATCHPROX_PUBLISH(kind, Rule) \
  using detail::rule::Rule;           \
  static_assert(detail::OperatorRule<Rule>);
BATCHPROX_OPERATORS(BATCHPROX_PUBLISH)
#undef BATCHPROX_PUBLISH

}  // namespace batchprox::rules
