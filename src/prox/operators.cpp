#include <iterator>

#include "batchprox/prox.hpp"
#include "common/prox/any_rule.hpp"
#include "core/check.hpp"

namespace batchprox {
namespace {

template <class Rule>
constexpr OperatorInfo info_of(OperatorKind kind) {
  constexpr detail::Signature signature = Rule::signature();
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
          .sorts = detail::sorts<Rule>,
          .dual = detail::sorts<Rule>,
          .default_lower = signature.default_lower,
          .default_upper = signature.default_upper};
}

constexpr OperatorInfo all_operators[] = {
#define BATCHPROX_INFO(kind, Rule) info_of<rules::Rule>(OperatorKind::kind),
    BATCHPROX_OPERATORS(BATCHPROX_INFO)
#undef BATCHPROX_INFO
};

}  // namespace

View<const OperatorInfo> operators() { return {all_operators, std::ssize(all_operators)}; }

const OperatorInfo& operator_info(OperatorKind kind) {
  const auto position = static_cast<Index>(kind);
  if (position < 0 || position >= std::ssize(all_operators)) {
    detail::refuse(detail::Argument{"kind"}, "is ", position, "; it must be one of OperatorKind");
  }
  return all_operators[position];
}

std::optional<OperatorKind> find_operator(std::string_view name) {
  for (const OperatorInfo& info : all_operators) {
    if (info.name == name) return info.kind;
  }
  return std::nullopt;
}

}  // namespace batchprox
