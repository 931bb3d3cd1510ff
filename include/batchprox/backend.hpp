// Where a call runs, and so where its buffers must live.
#pragma once

#include <cstddef>
#include <functional>
#include <variant>
#include <vector>

#include "batchprox/view.hpp"

struct CUstream_st;

namespace batchprox {

/// The same type as `cudaStream_t`, declared without the CUDA headers.
using StreamHandle = CUstream_st*;

/// Host memory, on the CPU. The call returns when the work is done.
struct Cpu {
  /// The most threads to use; 0 means all. Results do not depend on it.
  int threads = 0;
};

/// Device memory, on the current GPU. The call queues its work on `stream` and returns.
struct Cuda {
  StreamHandle stream = nullptr;
  /// Scratch memory of at least the size that the call's workspace query gives. Left empty, what
  /// is needed comes from the stream-ordered pool.
  View<std::byte> workspace = {};
};

/// Host memory, on one or more GPUs: chunks pass through pinned buffers on several streams. The
/// call returns when the work is done.
struct Staged {
  /// The GPUs that share the work; empty means the current one.
  std::vector<int> devices = {};
  /// The most bytes of pinned memory, and of each GPU's memory, to use; 0 chooses.
  std::size_t max_memory = 0;
};

using Backend = std::variant<Cpu, Cuda, Staged>;

/// Told the finished share of a long solve, from 0 to 1, on the calling thread. Returning false
/// stops the solve, which throws `Cancelled`.
using Progress = std::function<bool(double)>;

}  // namespace batchprox
