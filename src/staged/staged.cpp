#include "staged/staged.hpp"

#include <algorithm>
#include <limits>
#include <mutex>
#include <optional>

#include "core/check.hpp"
#include "core/search.hpp"
#include "cuda/runtime.hpp"
#include "cuda/transfer.hpp"
#include "staged/policy.hpp"
#include "staged/threads.hpp"

namespace batchprox::staged {
namespace {

// Where a job's problems lie on the host, and how much device memory a range of them takes.
struct JobLayout {
  Index problems;
  View<const Index> offsets;
  const std::vector<Job::Array>& arrays;
  const Job::WorkspaceSize& workspace_size;
  double filling_problems;

  [[nodiscard]] Range range(Index first, Index count) const {
    return {first, count, offsets.empty() ? 0 : offsets[first + count] - offsets[first]};
  }

  // The bytes of a cut array before a problem.
  [[nodiscard]] Index position(const Job::Array& array, Index problem) const {
    if (array.bytes == 0) return 0;
    if (array.cut == Cut::by_problem || offsets.empty()) return array.bytes / problems * problem;
    return array.bytes / offsets[problems] * offsets[problem];
  }

  [[nodiscard]] Range longest_problem() const {
    Range longest = range(0, 1);
    for (Index i = 1; !offsets.empty() && i < problems; ++i) {
      if (const Range one = range(i, 1); one.blocks > longest.blocks) longest = one;
    }
    return longest;
  }

  // The range of one of several GPUs, with as many blocks as the others.
  [[nodiscard]] Range part(Index index, Index parts) const {
    const auto load = [&](Index n) { return n + (offsets.empty() ? 0 : offsets[n]); };
    const auto start = [&](Index i) {
      const Index before = load(problems) / parts * i + load(problems) % parts * i / parts;
      return detail::largest_that(0, problems, [&](Index n) { return load(n) <= before; });
    };
    return range(start(index), start(index + 1) - start(index));
  }

  void place_shared(cuda::Arena& arena, std::vector<View<std::byte>>& views) const {
    views.resize(arrays.size());
    for (std::size_t i = 0; i < arrays.size(); ++i) {
      if (arrays[i].cut == Cut::shared) views[i] = take<std::byte>(arena, arrays[i].bytes);
    }
  }

  void place(cuda::Arena& arena, Chunk& chunk) const {
    chunk.arrays.resize(arrays.size());
    for (std::size_t i = 0; i < arrays.size(); ++i) {
      if (arrays[i].cut == Cut::shared) continue;
      const Index end = position(arrays[i], chunk.first + chunk.count);
      chunk.arrays[i] = take<std::byte>(arena, end - position(arrays[i], chunk.first));
    }
    chunk.offsets = take<const Index>(arena, offsets.empty() ? 0 : chunk.count + 1);
    chunk.backend.workspace = take<std::byte>(arena, static_cast<Index>(workspace_size(chunk)));
  }

  [[nodiscard]] Index shared_bytes() const {
    cuda::Arena counter;
    std::vector<View<std::byte>> views;
    place_shared(counter, views);
    return static_cast<Index>(counter.bytes());
  }

  [[nodiscard]] Index chunk_bytes(const Range& range) const {
    cuda::Arena counter;
    Chunk chunk{range, {}, {}, {}, {}};
    place(counter, chunk);
    return static_cast<Index>(counter.bytes());
  }

  template <class T>
  static View<T> take(cuda::Arena& arena, Index count) {
    return count == 0 ? View<T>() : View<T>(arena.take<T>(count), count);
  }
};

// One GPU's part of a job. Streams claim chunks until none is left. When memory runs out they all
// stop and free theirs, and the next round asks for less.
class Pipeline {
 public:
  Pipeline(const JobLayout& layout, const Job::Solve& solve, Workers& workers, int device)
      : layout_(layout), solve_(solve), workers_(workers), device_(device) {}

  void run(const Range& part, const Range& longest, std::size_t max_memory) {
    plan(part, longest, max_memory);
    if (part.count == 0) return;
    upload_shared();
    for (pending_ = {part}; !pending_.empty();) {
      workers_.fork(device_, streams_, [this] { run_stream(); });
      if (workers_.stopping()) return;
      if (shortage_) shrink();
    }
  }

 private:
  // Every GPU checks the longest problem of the whole job, so that none writes if it cannot fit.
  void plan(const Range& part, const Range& longest, std::size_t max_memory) {
    const Index shared = layout_.shared_bytes();
    const Index one = std::max<Index>(layout_.chunk_bytes(longest), 1);
    const Index allowed = max_memory == 0 || max_memory > std::numeric_limits<Index>::max()
                              ? std::numeric_limits<Index>::max()
                              : static_cast<Index>(max_memory);
    if (shared + one > allowed) {
      detail::refuse("one problem needs ", shared + one, " bytes of device memory; max_memory is ",
                     allowed);
    }
    const Index free = cuda::free_memory();
    if (shared + one > free) {
      throw OutOfDeviceMemory(detail::message("one problem needs ", shared + one,
                                              " bytes of device memory; GPU ", device_, " has ",
                                              free, " free"));
    }
    const auto usable = static_cast<Index>(policy::usable_memory * static_cast<double>(free));
    const Index budget = std::max(std::min(allowed, usable) - shared, one);
    const Index whole = std::max(layout_.chunk_bytes(part), one);

    const Index most_streams = std::min<Index>(policy::streams, budget / one);
    const Index wanted = std::clamp(std::max(whole / most_streams, filling_bytes(part)),
                                    policy::least_chunk_bytes, policy::most_chunk_bytes);
    chunk_limit_ = std::min({wanted, whole, budget / most_streams});
    streams_ = static_cast<int>(std::min(most_streams, (whole - 1) / chunk_limit_ + 1));
    pinned_bytes_ = std::min({policy::pinned_bytes, shared + whole, allowed / streams_});
  }

  // The size of the most even chunks that each fill the GPU, or 0 if any chunk does.
  [[nodiscard]] Index filling_bytes(const Range& part) const {
    if (layout_.filling_problems == 0) return 0;
    const double filling = layout_.filling_problems * cuda::limits().multiprocessors;
    const auto chunks =
        std::clamp<Index>(static_cast<Index>(part.count / filling), 1, policy::streams);
    return layout_.chunk_bytes(layout_.range(part.first, (part.count + chunks - 1) / chunks));
  }

  void upload_shared() {
    shared_memory_ = DeviceBuffer<std::byte>(layout_.shared_bytes());
    cuda::Arena arena(shared_memory_.data());
    layout_.place_shared(arena, shared_);
    if (shared_memory_.size() == 0) return;
    cuda::TransferStream transfer(pinned_bytes_);
    for (std::size_t i = 0; i < shared_.size(); ++i) {
      transfer.upload(shared_[i].data(), layout_.arrays[i].source, shared_[i].size());
    }
  }

  std::optional<Range> claim() {
    const std::lock_guard lock(mutex_);
    if (pending_.empty() || shortage_ || workers_.stopping()) return std::nullopt;
    Range& rest = pending_.back();
    const Index count = detail::largest_that(1, rest.count, [&](Index n) {
      return layout_.chunk_bytes(layout_.range(rest.first, n)) <= chunk_limit_;
    });
    const Range claimed = layout_.range(rest.first, count);
    rest = layout_.range(rest.first + count, rest.count - count);
    if (rest.count == 0) pending_.pop_back();
    return claimed;
  }

  void run_stream() {
    DeviceBuffer<std::byte> memory;
    std::optional<cuda::TransferStream>
        transfer;  // After `memory`: its stream is drained before that is freed.
    while (const std::optional<Range> range = claim()) {
      try {
        if (!transfer) transfer.emplace(pinned_bytes_);
        if (const Index bytes = layout_.chunk_bytes(*range); bytes > memory.size()) {
          memory = {};
          memory = DeviceBuffer<std::byte>(std::max(bytes, chunk_limit_));
        }
        run_chunk(*range, *transfer, memory.data());
      } catch (const OutOfDeviceMemory&) {
        const std::lock_guard lock(mutex_);
        pending_.push_back(*range);
        if (streams_ == 1 && range->count == 1 && chunk_limit_ == 0) throw;
        shortage_ = range;
      }
    }
  }

  void run_chunk(const Range& range, cuda::TransferStream& transfer, std::byte* memory) const {
    Workers::Portion portion(workers_, range.count);
    Chunk chunk{range, Cuda{transfer.stream()}, {}, portion.progress(), shared_};
    cuda::Arena arena(memory);
    layout_.place(arena, chunk);

    upload_offsets(chunk, transfer);
    for (std::size_t i = 0; i < chunk.arrays.size(); ++i) {
      const Job::Array& array = layout_.arrays[i];
      if (array.source == nullptr || array.cut == Cut::shared) continue;
      transfer.upload(chunk.arrays[i].data(), array.source + layout_.position(array, range.first),
                      chunk.arrays[i].size());
    }
    solve_(chunk);
    synchronize(transfer.stream());
    for (std::size_t i = 0; i < chunk.arrays.size(); ++i) {
      const Job::Array& array = layout_.arrays[i];
      if (array.target == nullptr) continue;
      transfer.download(array.target + layout_.position(array, range.first), chunk.arrays[i].data(),
                        chunk.arrays[i].size());
    }
    portion.finish();
  }

  void upload_offsets(const Chunk& chunk, cuda::TransferStream& transfer) const {
    std::vector<Index> from_zero(chunk.offsets.size());
    for (Index i = 0; i < chunk.offsets.size(); ++i) {
      from_zero[i] = layout_.offsets[chunk.first + i] - layout_.offsets[chunk.first];
    }
    transfer.upload(reinterpret_cast<std::byte*>(const_cast<Index*>(chunk.offsets.data())),
                    reinterpret_cast<const std::byte*>(from_zero.data()),
                    chunk.offsets.size() * static_cast<Index>(sizeof(Index)));
  }

  // Smaller chunks first, then a single stream, then nothing beyond what each problem needs.
  void shrink() {
    if (const Range failed = shortage_.value_or(Range{}); failed.count > 1) {
      chunk_limit_ = std::min(chunk_limit_, layout_.chunk_bytes(failed)) / 2;
    } else if (streams_ > 1) {
      streams_ = 1;
    } else {
      chunk_limit_ = 0;
    }
    constexpr Index page = 4096;
    pinned_bytes_ = std::min(pinned_bytes_, std::max(chunk_limit_, page));
    shortage_.reset();
  }

  const JobLayout& layout_;
  const Job::Solve& solve_;
  Workers& workers_;
  int device_;

  int streams_ = 1;
  Index chunk_limit_ = 0;  // Only a chunk of one problem may pass it.
  Index pinned_bytes_ = 0;
  DeviceBuffer<std::byte> shared_memory_;
  std::vector<View<std::byte>> shared_;

  std::mutex mutex_;
  std::vector<Range> pending_;
  std::optional<Range> shortage_;  // A chunk for which memory ran out in this round.
};

}  // namespace

void Job::run(const Staged& backend, const WorkspaceSize& workspace_size, const Solve& solve,
              const Progress& progress) const {
  std::vector<int> devices = devices_of(backend);
  if (problems_ == 0) return;
  if (problems_ < std::ssize(devices)) devices.resize(problems_);

  const JobLayout layout{problems_, offsets_, arrays_, workspace_size, filling_problems_};
  const Range longest = layout.longest_problem();
  Workers workers(progress, problems_);
  workers.run(devices, [&](int i) {
    Pipeline(layout, solve, workers, devices[i])
        .run(layout.part(i, std::ssize(devices)), longest, backend.max_memory);
  });
}

}  // namespace batchprox::staged
