// Whether a GPU can run this build's kernels.
#include <future>
#include <string>

#include "cuda/runtime.hpp"

namespace batchprox::cuda {
namespace {

// It is compiled for the same architectures as every other kernel.
__global__ void probe() {}

// With less than this, not even a small chunk and its workspace fit.
constexpr Index least_free_bytes = 512 << 10;

std::optional<std::string> probe_gpu(int device) {
  const std::string gpu = "GPU " + std::to_string(device);
  try {
    use_gpu(device);
    cudaFuncAttributes attributes{};
    const cudaError_t error = cudaFuncGetAttributes(&attributes, probe);
    if (error == cudaErrorNoKernelImageForDevice || error == cudaErrorInvalidDeviceFunction) {
      const std::string architecture = std::to_string(device_info(device).compute_capability);
      return "this build has no code for " + gpu +
             "; build with -DCMAKE_CUDA_ARCHITECTURES=" + architecture;
    }
    check(error, "loading a kernel");
    if (free_memory() < least_free_bytes) return gpu + " has no free memory";
    return std::nullopt;
  } catch (const CudaError& error) {
    return gpu + ": " + error.what();
  }
}

}  // namespace

std::optional<std::string> why_unusable(int device) {
  if (auto reason = why_no_gpu()) return reason;
  // On a thread of its own, so that the caller's current GPU and last error stay as they are.
  return std::async(std::launch::async, probe_gpu, device).get();
}

}  // namespace batchprox::cuda
