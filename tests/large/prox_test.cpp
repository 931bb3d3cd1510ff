// The CPU prox under many callers.
#include <future>

#include "batch.hpp"
#include "support/support.hpp"

namespace batchprox::test {
namespace {

TEST(ManyThreads, CallTheCpuAtOnce) {
  const auto solve = [](unsigned i, int threads) {
    // Large enough that each call shares its own work among threads too.
    RandomBatch batch(RandomBatch::Kind::shared, i, 10'000);
    for (int round = 0; round < 2; ++round) {
      prox(Cpu{threads}, batch.op(), batch.shape(), batch.x, batch.x,
           {.method = i % 2 == 0 ? Method::sort : Method::newton});
    }
    return batch.x;
  };
  std::vector<std::future<std::vector<float>>> calls(6);
  for (unsigned i = 0; i < calls.size(); ++i)
    calls[i] = std::async(std::launch::async, solve, i, i % 3);
  for (unsigned i = 0; i < calls.size(); ++i) EXPECT_TRUE(calls[i].get() == solve(i, 1)) << i;
}

TEST(Staged, NeedsAGpu) {
  if (device_count() > 0) GTEST_SKIP() << "there is a GPU";
  RandomBatch batch(RandomBatch::Kind::shared, 1);
  EXPECT_THROW(prox(Staged{}, batch.op(), batch.shape(), batch.x, batch.x), CudaError);
}

}  // namespace
}  // namespace batchprox::test
