#include "cuda/runtime.hpp"

#include <cuda_runtime_api.h>

namespace batchprox {
namespace {

int current_device() {
  int device = 0;
  cuda::check(cudaGetDevice(&device), "finding the current GPU");
  return device;
}

int attribute(cudaDeviceAttr which, int device) {
  int value = 0;
  cuda::check(cudaDeviceGetAttribute(&value, which, device), "reading a GPU's limits");
  return value;
}

}  // namespace

int device_count() {
  int count = 0;
  if (cudaGetDeviceCount(&count) == cudaSuccess) return count;
  cudaGetLastError();
  return 0;
}

DeviceInfo device_info(int device) {
  cudaDeviceProp properties{};
  cuda::check(cudaGetDeviceProperties(&properties, device), "reading a GPU's properties");
  // Memory moves twice a cycle; the clock is in kHz.
  const double transfers = 2e3 * attribute(cudaDevAttrMemoryClockRate, device);
  return {.name = properties.name,
          .compute_capability = 10 * properties.major + properties.minor,
          .multiprocessors = properties.multiProcessorCount,
          .total_memory = properties.totalGlobalMem,
          .peak_bandwidth = transfers * properties.memoryBusWidth / 8};
}

void synchronize(StreamHandle stream) {
  cuda::check(cudaStreamSynchronize(stream), "waiting for a stream");
}

void* detail::device_allocate(std::size_t bytes) {
  void* pointer = nullptr;
  if (bytes > 0) cuda::check(cudaMalloc(&pointer, bytes), "allocating device memory");
  return pointer;
}

void detail::device_free(void* pointer) noexcept { cudaFree(pointer); }

void detail::copy_bytes(void* to, const void* from, std::size_t bytes, StreamHandle stream) {
  if (bytes > 0)
    cuda::check(cudaMemcpyAsync(to, from, bytes, cudaMemcpyDefault, stream), "copying");
}

namespace cuda {

void require_device() {
  int count = 0;
  const cudaError_t error = cudaGetDeviceCount(&count);
  if (error == cudaSuccess && count > 0) return;
  cudaGetLastError();
  throw CudaError(std::string("no usable GPU: ") +
                  cudaGetErrorString(error == cudaSuccess ? cudaErrorNoDevice : error));
}

void check(int error, const char* doing) {
  if (error == cudaSuccess) return;
  cudaGetLastError();  // The exception carries it from here.
  const std::string text = std::string("CUDA failed while ") + doing + ": " +
                           cudaGetErrorString(static_cast<cudaError_t>(error));
  if (error == cudaErrorMemoryAllocation) throw OutOfDeviceMemory(text);
  throw CudaError(text);
}

void check_launch(const char* kernel) {
  const cudaError_t error = cudaGetLastError();
  if (error != cudaSuccess) check(error, (std::string("launching ") + kernel).c_str());
}

Limits limits() {
  const int device = current_device();
  return {attribute(cudaDevAttrMultiProcessorCount, device),
          static_cast<std::size_t>(attribute(cudaDevAttrMaxSharedMemoryPerBlockOptin, device))};
}

void allow_shared_memory(const void* kernel, std::size_t bytes) {
  constexpr std::size_t surely_allowed = 40 << 10;
  if (bytes <= surely_allowed) return;
  // The limit belongs to the kernel, not the launch. Setting the most there is keeps one host
  // thread from lowering it under another.
  cudaFuncAttributes attributes{};
  check(cudaFuncGetAttributes(&attributes, kernel), "reading a kernel's attributes");
  const auto most = static_cast<int>(limits().shared_per_block - attributes.sharedSizeBytes);
  check(cudaFuncSetAttribute(kernel, cudaFuncAttributeMaxDynamicSharedMemorySize, most),
        "raising a kernel's shared memory");
}

std::optional<std::string> unreachable_place(const void* pointer) {
  require_device();
  cudaPointerAttributes attributes{};
  check(cudaPointerGetAttributes(&attributes, pointer), "locating a buffer");
  if (attributes.type == cudaMemoryTypeUnregistered) return "host memory";
  if (attributes.type == cudaMemoryTypeDevice && attributes.device != current_device()) {
    return "the memory of GPU " + std::to_string(attributes.device);
  }
  return std::nullopt;
}

bool is_capturing(StreamHandle stream) {
  cudaStreamCaptureStatus status{};
  check(cudaStreamIsCapturing(stream, &status), "asking whether a stream is being captured");
  return status != cudaStreamCaptureStatusNone;
}

void* pool_allocate(std::size_t bytes, StreamHandle stream) {
  void* pointer = nullptr;
  check(cudaMallocAsync(&pointer, bytes, stream), "allocating a workspace");
  return pointer;
}

void pool_free(void* pointer, StreamHandle stream) noexcept { cudaFreeAsync(pointer, stream); }

}  // namespace cuda
}  // namespace batchprox
