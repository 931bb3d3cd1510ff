#include "cuda/runtime.hpp"

#include <cuda_runtime_api.h>

namespace batchprox {
namespace {

int attribute(cudaDeviceAttr which, int device) {
  int value = 0;
  cuda::check(cudaDeviceGetAttribute(&value, which, device), "reading a GPU's limits");
  return value;
}

std::string version_text(int version) {
  return std::to_string(version / 1000) + "." + std::to_string(version % 1000 / 10);
}

// The runtime gives one error both for a driver that is too old and for none at all.
std::string driver_fault() {
  int version = 0;
  const bool known = cudaDriverGetVersion(&version) == cudaSuccess;
  cudaGetLastError();
  if (known && version == 0) return "no NVIDIA driver is installed";
  constexpr int major = CUDART_VERSION / 1000;
  const std::string needed = major == 12   ? "driver 525 or later"
                             : major == 13 ? "driver 580 or later"
                                           : "a driver for it";
  return "the NVIDIA driver is too old" +
         (known ? " (it supports CUDA " + version_text(version) + ")" : "") +
         "; this build uses CUDA " + version_text(CUDART_VERSION) + ", which needs " + needed;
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
  // Cuda{} means the first of these in code that is compiled with per-thread default streams.
  if (stream == nullptr) cuda::check(cudaStreamSynchronize(cudaStreamPerThread), "waiting");
  cuda::check(cudaStreamSynchronize(stream), "waiting for a stream");
}

namespace detail::gpu {

void check(int error, const char* doing) {
  if (error == cudaSuccess) return;
  cudaGetLastError();  // The exception carries it from here.
  const std::string text = std::string("CUDA failed while ") + doing + ": " +
                           cudaGetErrorString(static_cast<cudaError_t>(error));
  if (error == cudaErrorMemoryAllocation) throw OutOfDeviceMemory(text);
  throw CudaError(text);
}

Limits limits() {
  const int device = cuda::current_gpu();
  return {attribute(cudaDevAttrMultiProcessorCount, device),
          static_cast<std::size_t>(attribute(cudaDevAttrMaxSharedMemoryPerBlockOptin, device))};
}

}  // namespace detail::gpu

namespace cuda {

std::optional<std::string> why_no_gpu() {
  int count = 0;
  const cudaError_t error = cudaGetDeviceCount(&count);
  if (error == cudaSuccess && count > 0) return std::nullopt;
  if (error == cudaSuccess) return cudaGetErrorString(cudaErrorNoDevice);
  cudaGetLastError();
  return error == cudaErrorInsufficientDriver ? driver_fault() : cudaGetErrorString(error);
}

void require_device() {
  if (const auto reason = why_no_gpu()) throw CudaError("no usable GPU: " + *reason);
}

int current_gpu() {
  int device = 0;
  check(cudaGetDevice(&device), "finding the current GPU");
  return device;
}

void use_gpu(int device) { check(cudaSetDevice(device), "choosing a GPU"); }

std::optional<std::string> unreachable_place(const void* pointer) {
  require_device();
  cudaPointerAttributes attributes{};
  check(cudaPointerGetAttributes(&attributes, pointer), "locating a buffer");
  if (attributes.type == cudaMemoryTypeUnregistered) return "host memory";
  if (attributes.type == cudaMemoryTypeDevice && attributes.device != current_gpu()) {
    return "the memory of GPU " + std::to_string(attributes.device);
  }
  return std::nullopt;
}

bool is_capturing(StreamHandle stream) {
  cudaStreamCaptureStatus status{};
  check(cudaStreamIsCapturing(stream, &status), "asking whether a stream is being captured");
  return status != cudaStreamCaptureStatusNone;
}

}  // namespace cuda
}  // namespace batchprox
