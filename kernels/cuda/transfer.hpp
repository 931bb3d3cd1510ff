// Streams, and copies between pageable host memory and a GPU, as plain C++.
#pragma once

#include <cstddef>
#include <memory>

#include "batchprox/backend.hpp"

namespace batchprox::cuda {

// A stream of the current GPU. Its work is waited for before it is destroyed.
class Stream {
 public:
  Stream();
  Stream(const Stream&) = delete;
  Stream& operator=(const Stream&) = delete;
  ~Stream();

  [[nodiscard]] StreamHandle handle() const { return handle_; }

 private:
  StreamHandle handle_ = nullptr;
};

// A stream and a pinned buffer, through which pageable memory passes piece by piece. A copy
// returns when it is done, so it takes several, a thread each, to overlap copies and kernels.
class TransferStream {
 public:
  explicit TransferStream(Index pinned_bytes);

  [[nodiscard]] StreamHandle stream() const { return stream_.handle(); }
  void upload(std::byte* device, const std::byte* host, Index bytes);
  void download(std::byte* host, const std::byte* device, Index bytes);

 private:
  struct FreePinned {
    void operator()(std::byte* pointer) const noexcept;
  };
  std::unique_ptr<std::byte, FreePinned> pinned_;
  Index pinned_bytes_;
  Stream stream_;
};

}  // namespace batchprox::cuda
