#include "workload/device.hpp"

// A benchmark's batch has fewer than 2³¹ values, and Thrust then compiles each kernel once, not
// twice.
#define THRUST_FORCE_32_BIT_OFFSET_TYPE
#include <thrust/execution_policy.h>
#include <thrust/for_each.h>
#include <thrust/iterator/counting_iterator.h>
#include <thrust/iterator/transform_iterator.h>
#include <thrust/scan.h>
#include <thrust/sort.h>

#include <cstring>
#include <thread>

#include "cuda/launch.cuh"

namespace batchprox::workload {
namespace {

// A problem's number above the complement of a norm's bits: one radix sort then orders every
// problem's norms, largest first.
using Key = unsigned long long;

__host__ __device__ float norm_in(Key key) {
  const unsigned bits = ~static_cast<unsigned>(key);
  float norm;
  memcpy(&norm, &bits, sizeof norm);
  return norm;
}

struct NormOf {
  __host__ __device__ float operator()(Key key) const { return norm_in(key); }
};

struct SameProblem {
  __host__ __device__ bool operator()(Key one, Key other) const { return one >> 32 == other >> 32; }
};

// Thread blocks this small spread even a small batch over every multiprocessor.
constexpr int copy_threads = 128;

// A thread copies 16 bytes, or what is left of the array.
__global__ void copy_kernel(const char* from, char* to, Index bytes) {
  const Index first = (Index{blockIdx.x} * copy_threads + threadIdx.x) * Index{sizeof(uint4)};
  if (first + Index{sizeof(uint4)} <= bytes) {
    *reinterpret_cast<uint4*>(to + first) = *reinterpret_cast<const uint4*>(from + first);
  } else {
    for (Index i = first; i < bytes; ++i) to[i] = from[i];
  }
}

// An event on an idle stream fires at once, and the host's time to launch would count. After this
// pause the GPU finds all the work already queued.
void pause_stream() {
  const cudaHostFn_t pause = [](void*) {
    std::this_thread::sleep_for(std::chrono::milliseconds(1));
  };
  cuda::check(cudaLaunchHostFunc(nullptr, pause, nullptr), "pausing the stream");
}

void evict_l2_cache() {
  int cache_bytes = 0;
  cuda::check(cudaDeviceGetAttribute(&cache_bytes, cudaDevAttrL2CacheSize, cuda::current_gpu()),
              "asking for the size of the L2 cache");
  const std::size_t bytes = std::size_t{2} * cache_bytes;
  void* const filler = cuda::pool_allocate(bytes, nullptr);
  const cudaError_t status = cudaMemsetAsync(filler, 0, bytes);
  cuda::pool_free(filler, nullptr);
  cuda::check(status, "filling the L2 cache");
}

}  // namespace

double time_on_device(const std::function<void()>& work) {
  cudaEvent_t events[2];
  for (cudaEvent_t& event : events) cuda::check(cudaEventCreate(&event), "creating an event");
  pause_stream();
  evict_l2_cache();
  cudaEventRecord(events[0]);
  work();
  cudaEventRecord(events[1]);
  cuda::check(cudaEventSynchronize(events[1]), "waiting for the timed work");
  float milliseconds = 0;
  cuda::check(cudaEventElapsedTime(&milliseconds, events[0], events[1]), "reading the time");
  for (const cudaEvent_t event : events) cudaEventDestroy(event);
  return milliseconds / 1e3;
}

void launch_copy(const void* from, void* to, Index bytes) {
  const auto grid = static_cast<unsigned>((bytes - 1) / (copy_threads * sizeof(uint4)) + 1);
  cuda::launch_kernel("the copy", copy_kernel, {.grid = grid, .threads = copy_threads},
                      static_cast<const char*>(from), static_cast<char*>(to), bytes);
}

void thrust_sq_l2inf(const Shape& shape, float step, const float* x, float* y,
                     ReusedMemory& memory) {
  const auto blocks = static_cast<int>(shape.blocks);
  const auto dim = static_cast<int>(shape.dim);
  const auto total = static_cast<int>(shape.total_blocks());
  memory.start_run();
  auto* keys = reinterpret_cast<Key*>(memory.allocate(total * sizeof(Key)));
  auto* norms = reinterpret_cast<float*>(memory.allocate(total * sizeof(float)));
  auto* sums = reinterpret_cast<float*>(memory.allocate(total * sizeof(float)));
  auto* thresholds = reinterpret_cast<int*>(memory.allocate(shape.problems * sizeof(int)));
  const auto policy = thrust::cuda::par_nosync(memory);
  const thrust::counting_iterator<int> zero(0);

  thrust::for_each_n(policy, zero, total, [=] __device__(int block) {
    float squares = 0;
    for (int i = block * dim; i < (block + 1) * dim; ++i) squares += x[i] * x[i];
    norms[block] = sqrtf(squares);
    keys[block] = static_cast<Key>(block / blocks) << 32 | ~__float_as_uint(norms[block]);
    thresholds[block / blocks] = 0;
  });
  thrust::sort(policy, keys, keys + total);
  thrust::inclusive_scan_by_key(policy, keys, keys + total,
                                thrust::make_transform_iterator(keys, NormOf{}), sums,
                                SameProblem{});
  thrust::for_each_n(policy, zero, total, [=] __device__(int block) {
    // The last active block has the largest root. Positive floats order as their bits do.
    const float root = sums[block] / (static_cast<float>(block % blocks + 1) + 2 * step);
    const bool last = (block + 1) % blocks == 0 || norm_in(keys[block + 1]) <= root;
    if (last && (block % blocks == 0 || norm_in(keys[block]) >= 0.999F * root))
      atomicMax(thresholds + block / blocks, __float_as_int(root));
  });
  thrust::for_each_n(policy, zero, total * dim, [=] __device__(int i) {
    const float threshold = __int_as_float(thresholds[i / dim / blocks]);
    y[i] = norms[i / dim] > threshold ? x[i] * (threshold / norms[i / dim]) : x[i];
  });
}

}  // namespace batchprox::workload
