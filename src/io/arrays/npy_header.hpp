// The header of a .npy file. The format is described at numpy.lib.format.
#pragma once

#include <functional>
#include <string>

#include "io/arrays/npy.hpp"

namespace batchprox::io {

// Parses the header of a file of `file_bytes`, which `fetch(offset, bytes)` reads from.
NpyHeader read_npy_header(const std::string& name, Index file_bytes,
                          const std::function<std::string(Index, Index)>& fetch);

}  // namespace batchprox::io
