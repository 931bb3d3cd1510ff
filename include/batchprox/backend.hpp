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

namespace detail {
// The stream that the caller's own code gets by default. The library is compiled apart from it, and
// would take a null handle for the legacy stream.
#ifdef CUDA_API_PER_THREAD_DEFAULT_STREAM
static CUstream_st* const default_stream = reinterpret_cast<StreamHandle>(0x2);  // NOLINT
#else
static constexpr CUstream_st* default_stream = nullptr;
#endif
}  // namespace detail

/// Host memory, on the CPU. The call returns when the work is done.
struct Cpu {
  /// The most threads to use; 0 means all. Results do not depend on it.
  int threads = 0;
};

/// Device memory, on the current GPU. The call queues its work on `stream` and returns.
struct Cuda {
  /// By default, the stream that your own launches use: the legacy one, or `cudaStreamPerThread`
  /// under `--default-stream per-thread`. A null handle that you pass is always the legacy stream.
  StreamHandle stream = detail::default_stream;
  /// Scratch memory of at least the size that the call's workspace query gives. Left empty, what
  /// is needed comes from the library's own memory pool.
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
