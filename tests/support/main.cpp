#include <hwy/targets.h>

#include <cstdlib>

#include "support/support.hpp"

namespace batchprox::test {

bool gpu_required() { return std::getenv("BATCHPROX_REQUIRE_GPU") != nullptr; }

std::optional<std::filesystem::path> data_file(const std::string& name) {
  const char* folder = std::getenv("BATCHPROX_DATA");
  if (folder == nullptr) return std::nullopt;
  return std::filesystem::path(folder) / name;
}

void for_each_instruction_set(const std::function<void()>& body) {
  for (const std::int64_t target : hwy::SupportedAndGeneratedTargets()) {
    hwy::SetSupportedTargetsForTest(target);
    SCOPED_TRACE(hwy::TargetName(target));
    body();
  }
  hwy::SetSupportedTargetsForTest(0);
}

}  // namespace batchprox::test

int main(int argc, char** argv) {
  setenv("RC_PARAMS", "seed=1 max_success=25", /*overwrite=*/0);
  testing::InitGoogleTest(&argc, argv);
  return RUN_ALL_TESTS();
}
