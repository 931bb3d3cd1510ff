// The Matrix Market exchange format: real, integer or pattern matrices, as coordinates or arrays.
#pragma once

#include <filesystem>
#include <string>
#include <string_view>
#include <vector>

#include "batchprox/types.hpp"

namespace batchprox::io {

/// Compressed sparse rows. Within a row the columns rise, and repeated entries are summed.
struct CsrMatrix {
  Index rows = 0;
  Index columns = 0;
  std::vector<Index> row_offsets;  ///< rows + 1 positions in the two arrays below.
  std::vector<Index> column_indices;
  std::vector<double> values;
};

/// Symmetric and skew-symmetric storage is expanded. A fault is an InvalidArgument with its line.
[[nodiscard]] CsrMatrix read_matrix_market(const std::filesystem::path& path);
[[nodiscard]] CsrMatrix parse_matrix_market(std::string bytes, std::string_view source);

}  // namespace batchprox::io
