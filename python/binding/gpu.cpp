#include "gpu.hpp"

#include "cuda/runtime.hpp"

#if BATCHPROX_WITH_CUDA
#include <cuda_runtime_api.h>
#include <dlfcn.h>

namespace batchprox::python {
namespace {

// The runtime says "GPU 0" also of a thread that has chosen none, and choosing GPU 0 again would
// create a context there, at hundreds of megabytes. Only the driver can tell the two apart.
struct Driver {
  int (*get_context)(void**) = nullptr;
  int (*set_context)(void*) = nullptr;

  Driver() {
    void* library = dlopen("libcuda.so.1", RTLD_LAZY | RTLD_NOLOAD);
    if (library == nullptr) library = RTLD_DEFAULT;  // Something stands in for the driver.
    get_context = reinterpret_cast<decltype(get_context)>(dlsym(library, "cuCtxGetCurrent"));
    set_context = reinterpret_cast<decltype(set_context)>(dlsym(library, "cuCtxSetCurrent"));
  }

  [[nodiscard]] bool loaded() const { return get_context != nullptr && set_context != nullptr; }
};

// The runtime has loaded the driver by the time that a GPU is known to exist.
const Driver& driver() {
  static const Driver found;
  return found;
}

// Runs a call that a graph capture elsewhere in the process would otherwise forbid.
template <class Work>
cudaError_t despite_captures(const Work& work) {
  cudaStreamCaptureMode mode = cudaStreamCaptureModeRelaxed;
  cudaThreadExchangeStreamCaptureMode(&mode);
  const cudaError_t result = work();
  cudaThreadExchangeStreamCaptureMode(&mode);
  return result;
}

}  // namespace

GpuScope::GpuScope(std::optional<int> device) {
  if (!device) return;
  cuda::require_device();
  if (driver().loaded()) driver().get_context(&previous_context_);
  const int previous = cuda::current_gpu();
  cuda::use_gpu(*device);
  if (previous != *device) previous_device_ = previous;
}

GpuScope::~GpuScope() {
  if (!previous_device_) return;
  if (previous_context_ != nullptr || *previous_device_ != 0) {
    cudaSetDevice(*previous_device_);
  }
  if (driver().loaded()) driver().set_context(previous_context_);
}

StreamMark::StreamMark(int device, StreamHandle stream) {
  const GpuScope gpu(device);
  cudaEvent_t event = nullptr;
  cuda::check(cudaEventCreateWithFlags(&event, cudaEventDisableTiming), "creating an event");
  const cudaError_t recorded = cudaEventRecord(event, stream);
  if (recorded != cudaSuccess) cudaEventDestroy(event);
  cuda::check(recorded, "recording an event");
  event_ = event;
}

StreamMark::~StreamMark() { cudaEventDestroy(static_cast<cudaEvent_t>(event_)); }

bool StreamMark::reached() const {
  return despite_captures([&] { return cudaEventQuery(static_cast<cudaEvent_t>(event_)); }) !=
         cudaErrorNotReady;
}

}  // namespace batchprox::python

#else

namespace batchprox::python {

// Without CUDA, `require_device` throws.
GpuScope::GpuScope(std::optional<int> device) {
  if (device) cuda::require_device();
}
GpuScope::~GpuScope() = default;
StreamMark::StreamMark(int /*device*/, StreamHandle /*stream*/) { cuda::require_device(); }
StreamMark::~StreamMark() = default;
bool StreamMark::reached() const { return event_ == nullptr; }

}  // namespace batchprox::python

#endif
