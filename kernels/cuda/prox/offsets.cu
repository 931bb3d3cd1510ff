// Checks a ragged batch's offsets on the device. Offsets in order cost one reading. Faulty ones are
// rare, so a single thread block sorts them out.
#include <cub/block/block_scan.cuh>

#include "batchprox/detail/gpu/launch.cuh"
#include "batchprox/detail/gpu/plan.hpp"

namespace batchprox::detail::gpu {
namespace {

constexpr int threads = 256;

// Each thread block says whether it saw a fault.
template <class T>
__global__ void find_faults(const __grid_constant__ Task<T> task, bool* faults) {
  const Batch<T>& batch = task.batch;
  bool faulty = false;
#pragma unroll 4
  for (Index problem = Index{blockIdx.x} * threads + threadIdx.x; problem < batch.problems;
       problem += Index{gridDim.x} * threads) {
    const auto [first, blocks] = batch.extent(problem);
    faulty |= blocks < 0 || first < 0 || first > batch.blocks || (problem == 0 && first != 0) ||
              (problem == batch.problems - 1 && first + blocks != batch.blocks);
    if (blocks == 0) report_blockless(batch, &task.derivative, problem, Status::ok);
  }
  faulty = __syncthreads_or(faulty) != 0;
  if (threadIdx.x == 0 && faults != nullptr) faults[blockIdx.x] = faulty;
}

// A problem is sound if it lies within the batch, and starts in no earlier one.
template <class T>
__global__ void mark_sound(const __grid_constant__ Task<T> task, RaggedState ragged,
                           const bool* faults, unsigned reports) {
  using Scan = cub::BlockScan<Index, threads, cub::BLOCK_SCAN_WARP_SCANS>;
  __shared__ typename Scan::TempStorage storage;
  const Batch<T>& batch = task.batch;
  bool faulty = false;
  for (unsigned i = threadIdx.x; i < reports; i += threads) faulty |= faults[i];
  faulty = __syncthreads_or(faulty) != 0;
  if (threadIdx.x == 0) *ragged.counts = {0, 0, faulty};
  if (!faulty) return;

  Index earlier = 0;
  for (Index problem = threadIdx.x; problem - threadIdx.x < batch.problems; problem += threads) {
    const Index first = batch.offsets[smaller(problem, batch.problems)];
    // An offset past the batch is at fault itself, and spoils no later problem.
    Index furthest = larger(earlier, first <= batch.blocks ? first : 0);
    __syncthreads();
    Scan(storage).InclusiveScan(
        furthest, furthest, [](Index one, Index other) { return larger(one, other); }, earlier);
    if (problem >= batch.problems) continue;
    const Index last = batch.offsets[problem + 1];
    const bool sound = first >= furthest && first <= last && last <= batch.blocks;
    ragged.sound[problem] = sound;
    if (!sound) report_blockless(batch, &task.derivative, problem, Status::bad_offsets);
  }
}

}  // namespace

template <class T>
void check_offsets(StreamHandle stream, const Task<T>& task, const RaggedState& ragged,
                   Arena& arena) {
  constexpr Index most_grid = 1024;
  const auto grid =
      static_cast<unsigned>(smaller(divide_up(task.batch.problems, 8 * threads), most_grid));
  const bool is_ragged = task.batch.offsets != nullptr;
  bool* const faults = is_ragged ? arena.take<bool>(grid) : nullptr;
  if (arena.only_counts()) return;
  launch_kernel("the check of the offsets", find_faults<T>, {grid, threads, 0, stream}, task,
                faults);
  if (!is_ragged) return;
  launch_kernel("the check of the offsets", mark_sound<T>, {1, threads, 0, stream}, task, ragged,
                faults, grid);
}

template void check_offsets(StreamHandle, const Task<float>&, const RaggedState&, Arena&);
template void check_offsets(StreamHandle, const Task<double>&, const RaggedState&, Arena&);

}  // namespace batchprox::detail::gpu
