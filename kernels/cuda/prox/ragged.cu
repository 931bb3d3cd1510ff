// Sorts a ragged batch's problems into classes by length, without the host seeing the offsets.
#include <cub/block/block_reduce.cuh>
#include <cub/block/block_scan.cuh>

#include "cuda/launch.cuh"
#include "cuda/prox/launches.hpp"

namespace batchprox::cuda {
namespace {

constexpr int threads = policy::cuda::listing_threads;

struct Further {
  __device__ Index operator()(Index one, Index other) const { return larger(one, other); }
};

// An offset past the batch is at fault itself, and spoils no later problem.
template <class T>
__device__ Index usable_offset(const Batch<T>& batch, Index problem) {
  return problem < batch.problems && batch.offsets[problem] <= batch.blocks ? batch.offsets[problem]
                                                                            : 0;
}

// Each thread block takes `share` problems, here and in the listing.
template <class T>
__global__ void find_furthest(const __grid_constant__ Batch<T> batch,
                              const __grid_constant__ Classes classes, Index share) {
  using Reduce = cub::BlockReduce<Index, threads>;
  __shared__ typename Reduce::TempStorage storage;
  Index furthest = 0;
  for (Index i = threadIdx.x; i < share; i += threads)
    furthest = larger(furthest, usable_offset(batch, blockIdx.x * share + i));
  furthest = Reduce(storage).Reduce(furthest, Further{});
  if (threadIdx.x == 0) classes.furthest[blockIdx.x] = furthest;
  if (blockIdx.x == 0 && threadIdx.x <= Classes::count) classes.listed[threadIdx.x] = 0;
}

__device__ Index claim(Index* counter, Index count) {
  return static_cast<Index>(atomicAdd(reinterpret_cast<unsigned long long*>(counter), count));
}

template <class T>
__global__ void list_problems(const __grid_constant__ Batch<T> batch,
                              const __grid_constant__ Derivative<T> derivative,
                              const __grid_constant__ Classes classes, Segments segments,
                              Index share) {
  using Scan = cub::BlockScan<Index, threads, cub::BLOCK_SCAN_WARP_SCANS>;
  __shared__ typename Scan::TempStorage storage;
  Index earlier = 0;
  for (unsigned i = threadIdx.x; i < blockIdx.x; i += threads)
    earlier = larger(earlier, classes.furthest[i]);
  Index unused = 0;
  Scan(storage).InclusiveScan(earlier, unused, Further{}, earlier);

  for (Index i = threadIdx.x; i < share; i += threads) {
    const Index problem = blockIdx.x * share + i;
    Index furthest = larger(earlier, usable_offset(batch, problem));
    __syncthreads();
    Scan(storage).InclusiveScan(furthest, furthest, Further{}, earlier);
    if (problem >= batch.problems) continue;

    // A problem that starts inside an earlier one would write over it.
    const Index first = batch.offsets[problem];
    const Index last = batch.offsets[problem + 1];
    const bool in_order = first >= furthest && first <= last && last <= batch.blocks;
    if (!in_order || first == last) {
      report_blockless(batch, &derivative, problem, in_order ? Status::ok : Status::bad_offsets);
      continue;
    }
    int which = 0;
    while (last - first > classes.most_blocks[which]) ++which;
    // The order within a list varies from run to run, and no result depends on it.
    const Index place = claim(classes.listed + which, 1);
    classes.lists[which][place] = problem;
    if (which < Classes::count - 1) continue;
    const Index count = segments.in_problem(last - first);
    const Index start = segments.firsts[place] = claim(segments.count, count);
    BATCHPROX_ASSERT(start + count <= segments.most);
    for (Index segment = start; segment < start + count; ++segment)
      segments.places[segment] = place;
  }
}

template <class T>
__global__ void report_empty_problems(const __grid_constant__ Batch<T> batch,
                                      const __grid_constant__ Derivative<T> derivative) {
  for (Index problem = Index{blockIdx.x} * threads + threadIdx.x; problem < batch.problems;
       problem += Index{gridDim.x} * threads) {
    report_blockless(batch, &derivative, problem, Status::ok);
  }
}

}  // namespace

template <class T>
void classify(StreamHandle stream, const Batch<T>& batch, const Derivative<T>& derivative,
              const Classes& classes, const Segments& segments) {
  const unsigned grid = listing_grid(batch.problems);
  const Index share = divide_up(batch.problems, Index{grid} * threads) * threads;
  const LaunchConfig config{grid, threads, 0, stream};
  launch_kernel("the check of the offsets", find_furthest<T>, config, batch, classes, share);
  launch_kernel("the listing of problems", list_problems<T>, config, batch, derivative, classes,
                segments, share);
}

template <class T>
void report_empty(StreamHandle stream, const Batch<T>& batch, const Derivative<T>& derivative) {
  launch_kernel("the report of empty problems", report_empty_problems<T>,
                {grid_for(divide_up(batch.problems, threads)), threads, 0, stream}, batch,
                derivative);
}

template void classify(StreamHandle, const Batch<float>&, const Derivative<float>&, const Classes&,
                       const Segments&);
template void classify(StreamHandle, const Batch<double>&, const Derivative<double>&,
                       const Classes&, const Segments&);
template void report_empty(StreamHandle, const Batch<float>&, const Derivative<float>&);
template void report_empty(StreamHandle, const Batch<double>&, const Derivative<double>&);

}  // namespace batchprox::cuda
