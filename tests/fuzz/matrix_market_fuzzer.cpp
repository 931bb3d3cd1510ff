// Any bytes are refused, or give a well-formed matrix.
#include <cmath>
#include <cstdint>
#include <cstdlib>

#include "io/arrays/matrix_market.hpp"

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  try {
    const auto matrix = batchprox::io::parse_matrix_market({data, data + size}, "fuzz");
    const auto& offsets = matrix.row_offsets;
    bool sound =
        std::ssize(offsets) == matrix.rows + 1 && offsets.back() == std::ssize(matrix.values);
    for (batchprox::Index row = 0; sound && row < matrix.rows; ++row) {
      batchprox::Index previous = -1;
      for (auto i = offsets[row]; i < offsets[row + 1]; previous = matrix.column_indices[i++]) {
        sound = sound && matrix.column_indices[i] > previous &&
                matrix.column_indices[i] < matrix.columns && std::isfinite(matrix.values[i]);
      }
    }
    if (!sound) std::abort();
  } catch (const batchprox::InvalidArgument&) {
    return 0;
  }
  return 0;
}
