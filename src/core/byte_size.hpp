// Amounts of memory as people write them, on the command line and in Python.
#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "batchprox/types.hpp"

namespace batchprox::detail {

// "256M", "1.5 GB" or "2GiB" as bytes; nothing if it is no positive size. K, M, G and T are powers
// of 1024.
[[nodiscard]] std::optional<Index> parse_size(std::string_view text);

// Bytes as "256M", rounded up to a tenth of the unit.
[[nodiscard]] std::string size_text(Index bytes);

}  // namespace batchprox::detail
