// The Staged back end: runs a Cuda call on host data, chunk by chunk, on one or more GPUs.
//
//   staged::Job job(problems);
//   const auto in = job.input(x, staged::Cut::by_problem);
//   const auto out = job.output(y, staged::Cut::by_problem);
//   job.run(backend, [&](const staged::Range& range) { return workspace_size(range.count); },
//           [&](const staged::Chunk& chunk) { solve(chunk.backend, chunk[in], chunk[out]); });
//
// The callbacks run on the engine's threads, several at once, each with its GPU current. The
// caller's current GPU never changes. Without a GPU, every call throws CudaError.
#pragma once

#include <cstddef>
#include <functional>
#include <vector>

#include "batchprox/backend.hpp"

namespace batchprox::staged {

// How an array is divided among chunks. Its elements per problem or block follow from its size.
enum class Cut {
  shared,  // Not at all: every chunk sees the whole. For inputs only.
  by_problem,
  by_block,  // By the job's offsets; without them, as by_problem.
};

// Problems [first, first + count). In a ragged job they hold `blocks` blocks.
struct Range {
  Index first = 0;
  Index count = 0;
  Index blocks = 0;
};

// Names one of a job's arrays.
template <class T>
struct Slot {
  std::size_t index;
};

// A range of problems, in the current GPU's memory.
struct Chunk : Range {
  // The stream to queue on, and a workspace of the size that was asked for.
  Cuda backend;
  // In a ragged job: count + 1 block positions, from 0.
  View<const Index> offsets;
  // For a long solve to report its own share to. Empty if the job has no Progress.
  Progress progress;
  std::vector<View<std::byte>> arrays;

  // The chunk's part of an array; empty if the host's view was.
  template <class T>
  View<T> operator[](Slot<T> slot) const {
    const View<std::byte> bytes = arrays[slot.index];
    return {reinterpret_cast<T*>(bytes.data()), bytes.size() / static_cast<Index>(sizeof(T))};
  }
};

class Job {
 public:
  struct Array {
    const std::byte* source;
    std::byte* target;
    Index bytes;
    Cut cut;
  };
  using WorkspaceSize = std::function<std::size_t(const Range&)>;
  using Solve = std::function<void(const Chunk&)>;

  // The offsets of a ragged batch are in host memory, and have been checked.
  explicit Job(Index problems, View<const Index> offsets = {})
      : problems_(problems), offsets_(offsets) {}

  template <class T>
  Slot<const T> input(View<const T> host, Cut cut) {
    return {add<T>(host.data(), nullptr, host.size(), cut)};
  }
  template <class T>
  Slot<T> output(View<T> host, Cut cut) {
    return {add<T>(nullptr, host.data(), host.size(), cut)};
  }
  // One device array, filled from `from` and copied back to `to`, which may be the same memory.
  template <class T>
  Slot<T> in_place(In<T> from, View<T> to, Cut cut) {
    return {add<T>(from.data(), to.data(), to.size(), cut)};
  }

  // For a solve that needs this many problems on each multiprocessor to keep it busy: the job is
  // not cut into smaller chunks only to have several streams.
  void fill_multiprocessor_with(double problems) { filling_problems_ = problems; }

  // Calls `solve` on chunks that cover the problems, and returns when the outputs are on the host.
  // `solve` may wait for its stream, but need not. If it throws OutOfDeviceMemory, its range comes
  // again in smaller chunks. A problem too large for a GPU is refused first, with its size.
  void run(const Staged& backend, const WorkspaceSize& workspace_size, const Solve& solve,
           const Progress& progress = {}) const;

 private:
  template <class T>
  std::size_t add(const T* source, T* target, Index size, Cut cut) {
    arrays_.push_back({reinterpret_cast<const std::byte*>(source),
                       reinterpret_cast<std::byte*>(target), size * static_cast<Index>(sizeof(T)),
                       cut});
    return arrays_.size() - 1;
  }

  Index problems_;
  View<const Index> offsets_;
  std::vector<Array> arrays_;
  double filling_problems_ = 0;
};

// One GPU's part of some items, such as the starts of a search.
struct Share : Range {
  // From 0 to gpu_count() − 1, in the order of the items.
  int part = 0;
  // A stream of its own, which is waited for afterwards.
  Cuda backend;
  // As Chunk::progress.
  Progress progress;
};

// The number of GPUs that share the work. Refuses a device that does not exist.
[[nodiscard]] int gpu_count(const Staged& backend);

// Divides `count` items evenly, and calls `work` for each GPU that gets some, all at once. It
// moves no data: `work` has its own DeviceBuffers. The first exception is thrown to the caller.
void share(const Staged& backend, Index count, const std::function<void(const Share&)>& work,
           const Progress& progress = {});

}  // namespace batchprox::staged
