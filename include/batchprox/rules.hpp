// The operators as the kernels and the collectives see them: `rules::Simplex` and so on. Each has
// its header in operators/.
//
// A rule of your own is written as those are, from one of the bases below, and then works in the
// collectives and in `device_prox`. operators/l21_ball.hpp is a short one to start from.
#pragma once

#include "batchprox/detail/operator_list.hpp"
#include "batchprox/operators/capped_simplex.hpp"
#include "batchprox/operators/entmax.hpp"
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

// What a rule is written with.
using detail::Block;
using detail::CappedRule;
using detail::Clipping;
using detail::ClosedForm;
using detail::HingeRule;
using detail::RuleDefaults;
using detail::Scale;
using detail::Shrinking;
using detail::Signature;
using detail::Solution;

#define BATCHPROX_PUBLISH(kind, Rule) \
  using detail::rule::Rule;           \
  static_assert(detail::OperatorRule<Rule>);
BATCHPROX_OPERATORS(BATCHPROX_PUBLISH)
#undef BATCHPROX_PUBLISH

}  // namespace batchprox::rules
