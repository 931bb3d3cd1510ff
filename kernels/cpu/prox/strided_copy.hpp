// Copies between an array with strides and a packed one.
#pragma once

#include <array>
#include <cstddef>
#include <cstring>

#include "batchprox/backend.hpp"

namespace batchprox::cpu {

enum class Towards { packed, strided };

struct StridedAxis {
  Index extent;
  Index stride;
};

// The packed array has the three axes in this order. An element has 2,
// 4 or 8 `bytes`.
void copy_strided(Cpu backend, Towards towards, std::byte* strided, std::byte* packed, Index bytes,
                  std::array<StridedAxis, 3> axes);

// A memcpy of an even number of bytes, too few to pay for a call.
inline void copy_short(std::byte* to, const std::byte* from, Index bytes) {
  const auto in_pieces = [&]<Index piece>() {
    for (Index i = 0; i < bytes - piece; i += piece) std::memcpy(to + i, from + i, piece);
    std::memcpy(to + bytes - piece, from + bytes - piece, piece);
  };
  if (bytes >= 16) return in_pieces.operator()<16>();
  if (bytes >= 4) return in_pieces.operator()<4>();
  if (bytes > 0) std::memcpy(to, from, 2);
}

}  // namespace batchprox::cpu
