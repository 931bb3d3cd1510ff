#include <iterator>

#include "batchprox/prox.hpp"
#include "common/prox/any_rule.hpp"
#include "core/check.hpp"

namespace batchprox {
namespace {

constexpr OperatorInfo all_operators[] = {
#define BATCHPROX_INFO(kind, Rule) detail::info_of<rules::Rule>(OperatorKind::kind),
    BATCHPROX_OPERATORS(BATCHPROX_INFO)
#undef BATCHPROX_INFO
        {.kind = OperatorKind::soc, .name = "soc", .parameter = "radius", .scalar_blocks = true},
    {.kind = OperatorKind::slope,
     .name = "slope",
     .parameter = "step",
     .scalar_blocks = false,
     .weights = true},
    {.kind = OperatorKind::permutahedron,
     .name = "permutahedron",
     .parameter = "radius",
     .scalar_blocks = true,
     .weights = true},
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
