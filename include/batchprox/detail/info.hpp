// What the checks of a call know about a rule.
#pragma once

#include "batchprox/operators/hinge.hpp"
#include "batchprox/prox.hpp"

namespace batchprox::detail {

// Whether a rule has the paper's sort and its dual.
template <class Rule>
inline constexpr bool sorts = std::is_same_v<typename Rule::Family, Hinge> &&
                              std::is_same_v<typename Rule::Search, ConvexNewton>;

// A user's own rule has no kind, and nothing then reads that field.
template <class Rule>
constexpr OperatorInfo info_of(OperatorKind kind = {}) {
  constexpr Signature signature = Rule::signature();
  return {.kind = kind,
          .name = Rule::name,
          .parameter = Rule::parameter,
          .scalar_blocks = !signature.blocks,
          .weights = signature.weights,
          .center = signature.center,
          .lower = signature.lower,
          .upper = signature.upper,
          .at_most = signature.at_most,
          .masks = signature.masks,
          .sorts = sorts<Rule>,
          .dual = sorts<Rule>,
          .ball = signature.ball,
          .default_lower = signature.default_lower,
          .default_upper = signature.default_upper};
}

}  // namespace batchprox::detail
