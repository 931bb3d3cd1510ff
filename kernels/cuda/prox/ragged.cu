// Sorts a ragged batch's problems into classes by length, without the host seeing the offsets.
#include <thrust/iterator/transform_iterator.h>

#include <cub/device/device_scan.cuh>

#include "cuda/prox/launches.hpp"

namespace batchprox::cuda {
namespace {

struct WithinBatch {
  Index total;
  __device__ Index operator()(Index offset) const { return offset <= total ? offset : 0; }
};

// furthest[i] is the largest usable offset up to offsets[i]. Null memory asks for its size.
void scan_offsets(void* memory, std::size_t& bytes, const Index* offsets, Index total,
                  Index* furthest, Index problems, StreamHandle stream) {
  const auto usable = thrust::make_transform_iterator(offsets, WithinBatch{total});
  check(cub::DeviceScan::InclusiveScan(memory, bytes, usable, furthest, ::cuda::maximum<>{},
                                       problems, stream),
        "scanning the offsets");
}

template <class T>
__global__ void list_problems(const __grid_constant__ Batch<T> batch,
                              const __grid_constant__ Derivative<T> derivative,
                              const __grid_constant__ Classes classes) {
  for (Index problem = Index{blockIdx.x} * blockDim.x + threadIdx.x; problem < batch.problems;
       problem += Index{gridDim.x} * blockDim.x) {
    const Index first = batch.offsets[problem];
    const Index last = batch.offsets[problem + 1];
    // A problem that starts inside an earlier one would write over it.
    const bool in_order =
        first >= 0 && first >= classes.furthest[problem] && first <= last && last <= batch.blocks;
    if (!in_order || first == last) {
      report_blockless(batch, &derivative, problem, in_order ? Status::ok : Status::bad_offsets);
      continue;
    }
    int which = 0;
    while (last - first > classes.most_blocks[which]) ++which;
    // The order within a list varies from run to run, and no result depends on it.
    const Index place = atomicAdd(reinterpret_cast<unsigned long long*>(classes.listed + which), 1);
    classes.lists[which * batch.problems + place] = problem;
  }
}

template <class T>
__global__ void report_empty_problems(const __grid_constant__ Batch<T> batch,
                                      const __grid_constant__ Derivative<T> derivative) {
  for (Index problem = Index{blockIdx.x} * blockDim.x + threadIdx.x; problem < batch.problems;
       problem += Index{gridDim.x} * blockDim.x) {
    report_blockless(batch, &derivative, problem, Status::ok);
  }
}

constexpr int threads = policy::cuda::stream_threads;

}  // namespace

void Classes::take_memory(Arena& arena, Index problems) {
  std::size_t bytes = 0;
  scan_offsets(nullptr, bytes, nullptr, 0, nullptr, problems, nullptr);
  scan_space = {arena.take<std::byte>(bytes), static_cast<Index>(bytes)};
  furthest = arena.take<Index>(problems);
  listed = arena.take<Index>(count);
  lists = arena.take<Index>(count * problems);
}

template <class T>
void classify(StreamHandle stream, const Batch<T>& batch, const Derivative<T>& derivative,
              const Classes& classes) {
  std::size_t bytes = classes.scan_space.size();
  scan_offsets(classes.scan_space.data(), bytes, batch.offsets, batch.blocks, classes.furthest,
               batch.problems, stream);
  check(cudaMemsetAsync(classes.listed, 0, classes.count * sizeof(Index), stream),
        "clearing the lists");
  list_problems<<<grid_for(divide_up(batch.problems, threads)), threads, 0, stream>>>(
      batch, derivative, classes);
  check_launch("the listing of problems");
}

template <class T>
void report_empty(StreamHandle stream, const Batch<T>& batch, const Derivative<T>& derivative) {
  report_empty_problems<<<grid_for(divide_up(batch.problems, threads)), threads, 0, stream>>>(
      batch, derivative);
  check_launch("the report of empty problems");
}

template void classify(StreamHandle, const Batch<float>&, const Derivative<float>&, const Classes&);
template void classify(StreamHandle, const Batch<double>&, const Derivative<double>&,
                       const Classes&);
template void report_empty(StreamHandle, const Batch<float>&, const Derivative<float>&);
template void report_empty(StreamHandle, const Batch<double>&, const Derivative<double>&);

}  // namespace batchprox::cuda
