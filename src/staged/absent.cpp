// staged.hpp in a build without CUDA, where require_device() always throws.
#include "cuda/runtime.hpp"
#include "staged/staged.hpp"

namespace batchprox::staged {

int gpu_count(const Staged& /*backend*/) {
  cuda::require_device();
  return 0;
}

void share(const Staged& /*backend*/, Index /*count*/,
           const std::function<void(const Share&)>& /*work*/, const Progress& /*progress*/) {
  cuda::require_device();
}

void Job::run(const Staged& /*backend*/, const WorkspaceSize& /*workspace_size*/,
              const Solve& /*solve*/, const Progress& /*progress*/) const {
  cuda::require_device();
}

}  // namespace batchprox::staged
