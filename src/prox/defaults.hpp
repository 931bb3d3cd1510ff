// What the command line and Python take where a call by an operator's name leaves something out.
#pragma once

#include <optional>

#include "batchprox/prox.hpp"

namespace batchprox::detail {

// The operators that mask entries share out their radius, and with 1 they give probabilities.
[[nodiscard]] inline std::optional<double> default_step(const OperatorInfo& info) {
  if (info.kind == OperatorKind::entmax) return 1.5;
  if (info.masks || info.kind == OperatorKind::soc || info.kind == OperatorKind::permutahedron)
    return 1;
  return std::nullopt;
}

// A sparse softmax with no other use. A problem that is all masked gives it zeros, and no fault.
[[nodiscard]] inline bool is_mapping(const OperatorInfo& info) {
  return info.masks && !info.weights;
}

}  // namespace batchprox::detail
