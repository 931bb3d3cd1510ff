// The hard limits of the text readers. Each is far above real use.
#pragma once

#include <cstddef>

#include "batchprox/types.hpp"

namespace batchprox::io {

inline constexpr std::size_t max_line_bytes = std::size_t{32} << 20;
inline constexpr Index max_columns = 2'000'000;
// Lines above a table's first row of numbers, not counting comments and empty lines.
inline constexpr Index max_title_lines = 1'000;
struct TitleTooLong : InvalidArgument {
  using InvalidArgument::InvalidArgument;
};
// A quote that is not closed within this many bytes is an ordinary character.
inline constexpr std::size_t max_quoted_bytes = std::size_t{1} << 20;
// Past this many bytes, a gzip file may expand to only so many times its size. Tables of
// measurements stay below 50, and a file made to exhaust memory comes near 1,000.
inline constexpr Index unchecked_gzip_bytes = Index{64} << 20;
inline constexpr Index max_gzip_ratio = 200;
// Rows and columns of a Matrix Market file.
inline constexpr Index max_matrix_extent = 2'147'483'647;
// Rows that it may declare beyond one per entry: each costs memory that no byte of the file backs.
inline constexpr Index max_empty_matrix_rows = 5'000'000;

}  // namespace batchprox::io
