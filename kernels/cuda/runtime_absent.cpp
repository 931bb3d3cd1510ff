// runtime.hpp in a build without CUDA: there are no devices, and asking for one is an error.
#include "cuda/runtime.hpp"

namespace batchprox {
namespace {

constexpr const char* reason = "batchprox was built without CUDA";

[[noreturn]] void no_cuda() { throw CudaError(std::string("no usable GPU: ") + reason); }

}  // namespace

int device_count() { return 0; }
DeviceInfo device_info(int /*device*/) { no_cuda(); }
void synchronize(StreamHandle /*stream*/) { no_cuda(); }

void* detail::device_allocate(std::size_t /*bytes*/) { no_cuda(); }
void detail::device_free(void* /*pointer*/) noexcept {}
void detail::copy_bytes(void* /*to*/, const void* /*from*/, std::size_t /*bytes*/,
                        StreamHandle /*stream*/) {
  no_cuda();
}

std::optional<std::string> cuda::why_no_gpu() { return reason; }
std::optional<std::string> cuda::why_unusable(int /*device*/) { return reason; }
void cuda::require_device() { no_cuda(); }
int cuda::current_gpu() { no_cuda(); }
void cuda::use_gpu(int /*device*/) { no_cuda(); }
std::optional<std::string> cuda::unreachable_place(const void* /*pointer*/) { no_cuda(); }
bool cuda::is_capturing(StreamHandle /*stream*/) { no_cuda(); }
void* detail::gpu::pool_allocate(std::size_t /*bytes*/, StreamHandle /*stream*/) { no_cuda(); }
void detail::gpu::pool_free(void* /*pointer*/, StreamHandle /*stream*/) noexcept {}

}  // namespace batchprox
