// File formats by their endings and first bytes, above all those that batchprox does not handle.
#pragma once

#include <string>
#include <string_view>

namespace batchprox::io {

// Whether a path ends in .gz, in any letter case.
[[nodiscard]] bool is_gzip_path(std::string_view path);
// The ending before any .gz, in lower case: ".csv" for "Run.CSV.gz". It may be empty.
[[nodiscard]] std::string format_ending(std::string_view path);

// Refuses a file whose first bytes show a binary format, with the way to read that format.
void refuse_binary_input(std::string_view head, std::string_view path);
// Refuses a path whose ending promises a format that batchprox does not write.
void refuse_foreign_output(std::string_view path);

}  // namespace batchprox::io
