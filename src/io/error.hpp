// The two ways in which reading and writing fail.
#pragma once

#include <stdexcept>

#include "batchprox/types.hpp"

namespace batchprox::io {

// The user's file, path or flag is at fault. The command line exits with 2.
struct InputError : InvalidArgument {
  using InvalidArgument::InvalidArgument;
};

// The system failed, as with a full disk. The command line exits with 1.
struct SystemError : std::runtime_error {
  using std::runtime_error::runtime_error;
};

}  // namespace batchprox::io
