#include "cuda/transfer.hpp"

#include <cuda_runtime_api.h>

#include <algorithm>
#include <cstring>

#include "cuda/runtime.hpp"

namespace batchprox::cuda {

Stream::Stream() {
  check(cudaStreamCreateWithFlags(&handle_, cudaStreamNonBlocking), "creating a stream");
}

Stream::~Stream() {
  cudaStreamSynchronize(handle_);
  cudaStreamDestroy(handle_);
}

TransferStream::TransferStream(Index pinned_bytes) : pinned_bytes_(pinned_bytes) {
  void* pointer = nullptr;
  check(cudaMallocHost(&pointer, pinned_bytes), "allocating pinned memory");
  pinned_.reset(static_cast<std::byte*>(pointer));
}

void TransferStream::FreePinned::operator()(std::byte* pointer) const noexcept {
  cudaFreeHost(pointer);
}

void TransferStream::upload(std::byte* device, const std::byte* host, Index bytes) {
  for (Index done = 0; done < bytes; done += pinned_bytes_) {
    const Index piece = std::min(pinned_bytes_, bytes - done);
    std::memcpy(pinned_.get(), host + done, piece);
    detail::copy_bytes(device + done, pinned_.get(), piece, stream());
    synchronize(stream());
  }
}

void TransferStream::download(std::byte* host, const std::byte* device, Index bytes) {
  for (Index done = 0; done < bytes; done += pinned_bytes_) {
    const Index piece = std::min(pinned_bytes_, bytes - done);
    detail::copy_bytes(pinned_.get(), device + done, piece, stream());
    synchronize(stream());
    std::memcpy(host + done, pinned_.get(), piece);
  }
}

}  // namespace batchprox::cuda
