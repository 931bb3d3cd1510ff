// Device memory: plain allocations, and the pool that workspaces come from.
#include <cuda_runtime_api.h>

#include <cstdint>
#include <map>
#include <mutex>

#include "cuda/runtime.hpp"

namespace batchprox {
namespace {

// A pool keeps up to this part of its GPU's memory between calls. CUDA's default pool keeps none,
// so each call after a wait would map its pages anew.
constexpr std::uint64_t kept_memory_divisor = 16;

// While a graph is being captured, by any thread, CUDA forbids calls such as cudaFree and breaks
// the capture. A garbage collector may free a buffer at any moment, so this lifts the ban for one
// thread. It is safe for calls that a replay of the graph need not repeat.
class OutsideCapture {
 public:
  OutsideCapture() { cudaThreadExchangeStreamCaptureMode(&mode_); }
  ~OutsideCapture() { cudaThreadExchangeStreamCaptureMode(&mode_); }
  OutsideCapture(const OutsideCapture&) = delete;
  OutsideCapture& operator=(const OutsideCapture&) = delete;

 private:
  cudaStreamCaptureMode mode_ = cudaStreamCaptureModeRelaxed;
};

// For a destructor, which cannot throw, and must not leave its failure for the caller to find.
void discard(cudaError_t error) noexcept {
  if (error != cudaSuccess) cudaGetLastError();
}

// Null if the GPU has no pools, as some virtual ones do not.
cudaMemPool_t create_pool(int device) {
  int supported = 0;
  cuda::check(cudaDeviceGetAttribute(&supported, cudaDevAttrMemoryPoolsSupported, device),
              "asking whether a GPU has memory pools");
  if (supported == 0) return nullptr;

  const OutsideCapture outside_capture;
  std::uint64_t kept = device_info(device).total_memory / kept_memory_divisor;
  cudaMemPoolProps properties{};
  properties.allocType = cudaMemAllocationTypePinned;
  properties.location.type = cudaMemLocationTypeDevice;
  properties.location.id = device;
  cudaMemPool_t pool = nullptr;
  cuda::check(cudaMemPoolCreate(&pool, &properties), "creating a memory pool");
  cuda::check(cudaMemPoolSetAttribute(pool, cudaMemPoolAttrReleaseThreshold, &kept),
              "setting up a memory pool");
  return pool;
}

// A pool for each GPU, made at its first use. They last as long as the process.
class Pools {
 public:
  static Pools& instance() {
    // It is never destroyed, since other static objects may still free memory at exit.
    static Pools& pools = *new Pools;
    return pools;
  }

  cudaMemPool_t of(int device) {
    const std::lock_guard lock(mutex_);
    const auto found = pools_.find(device);
    if (found != pools_.end()) return found->second;
    return pools_.emplace(device, create_pool(device)).first->second;
  }

  // Gives a GPU's idle memory back to the driver.
  void trim(int device) {
    const std::lock_guard lock(mutex_);
    const auto found = pools_.find(device);
    if (found != pools_.end() && found->second != nullptr) {
      discard(cudaMemPoolTrimTo(found->second, 0));
    }
  }

 private:
  std::mutex mutex_;
  std::map<int, cudaMemPool_t> pools_;
};

}  // namespace

void* detail::device_allocate(std::size_t bytes) {
  if (bytes == 0) return nullptr;
  void* pointer = nullptr;
  cudaError_t error = cudaMalloc(&pointer, bytes);
  if (error == cudaErrorMemoryAllocation) {
    discard(error);
    Pools::instance().trim(cuda::current_gpu());
    error = cudaMalloc(&pointer, bytes);
  }
  cuda::check(error, "allocating device memory");
  return pointer;
}

void detail::device_free(void* pointer) noexcept {
  const OutsideCapture outside_capture;
  discard(cudaFree(pointer));
}

void detail::copy_bytes(void* to, const void* from, std::size_t bytes, StreamHandle stream) {
  if (bytes == 0) return;
  cuda::check(cudaMemcpyAsync(to, from, bytes, cudaMemcpyDefault, stream), "copying");
}

void* detail::gpu::pool_allocate(std::size_t bytes, StreamHandle stream) {
  if (cudaMemPool_t pool = Pools::instance().of(cuda::current_gpu())) {
    void* pointer = nullptr;
    check(cudaMallocFromPoolAsync(&pointer, bytes, pool, stream), "allocating a workspace");
    return pointer;
  }
  if (cuda::is_capturing(stream)) {
    throw CudaError("this GPU has no memory pools, so a call in a graph capture needs a workspace");
  }
  return detail::device_allocate(bytes);
}

void detail::gpu::pool_free(void* pointer, StreamHandle stream) noexcept {
  int device = 0;
  int has_pools = 0;
  discard(cudaGetDevice(&device));
  discard(cudaDeviceGetAttribute(&has_pools, cudaDevAttrMemoryPoolsSupported, device));
  if (has_pools != 0) {
    discard(cudaFreeAsync(pointer, stream));
  } else {
    discard(cudaStreamSynchronize(stream));
    detail::device_free(pointer);
  }
}

Index cuda::free_memory() {
  std::size_t free = 0;
  std::size_t total = 0;
  check(cudaMemGetInfo(&free, &total), "reading a GPU's free memory");
  return static_cast<Index>(free);
}

}  // namespace batchprox
