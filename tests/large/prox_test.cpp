// The CPU prox under many callers, and past 2³¹ values.
#include <algorithm>
#include <cstring>
#include <future>
#include <memory>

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

// These take 4.3 GB each: run them with --gtest_also_run_disabled_tests.
constexpr Index past_int32 = (Index{1} << 31) + (1 << 22);

// The batch repeats a prime number of problems, so an index that wraps would not go unseen.
void check_repeated_batch(Index blocks, Index dim, bool ragged) {
  constexpr Index period = 1009;
  const Index period_values = period * blocks * dim;
  const Index repeats = past_int32 / period_values + 1;
  std::mt19937 random(1);
  std::vector<Float16> pattern(period_values);
  for (Float16& value : pattern) value.bits = (random() & 0x87ff) | 0x3800;  // ±[0.5, 2)

  const auto solve = [&](Float16* values, Index problems) {
    std::vector<Index> offsets(ragged ? problems + 1 : 0);
    for (Index i = 0; i < std::ssize(offsets); ++i) offsets[i] = i * blocks;
    const Shape shape{problems, ragged ? problems * blocks : blocks, dim, offsets};
    const View<Float16> x(values, shape.total_values());
    prox(Cpu{}, SqL2Inf<Float16>{.step = 0.5F}, shape, x, x);
  };
  const auto x = std::make_unique_for_overwrite<Float16[]>(repeats * period_values);
  for (Index i = 0; i < repeats; ++i) std::ranges::copy(pattern, &x[i * period_values]);
  solve(pattern.data(), period);
  ASSERT_NE(std::memcmp(x.get(), pattern.data(), 2 * period_values), 0);
  solve(x.get(), repeats * period);
  for (Index i = 0; i < repeats; ++i) {
    ASSERT_EQ(std::memcmp(&x[i * period_values], pattern.data(), 2 * period_values), 0) << i;
  }
}

TEST(DISABLED_PastInt32, UniformBatch) { check_repeated_batch(64, 16, false); }
TEST(DISABLED_PastInt32, RaggedBatchOfScalarBlocks) { check_repeated_batch(1000, 1, true); }

TEST(DISABLED_PastInt32, OneProblem) {
  constexpr Index dim = 1024;
  const std::vector<Float16> ones(dim, {0x3c00});
  const std::vector<Float16> fours(dim, {0x4400});
  const std::vector<Float16> eights(dim, {0x4800});
  const auto x = std::make_unique_for_overwrite<Float16[]>(past_int32);
  const Index last = past_int32 - dim;
  for (Index i = 0; i <= last; i += dim) std::ranges::copy(i < last ? ones : eights, &x[i]);
  const View<Float16> values(x.get(), past_int32);
  prox(Cpu{}, SqL2Inf<Float16>{.step = 0.5F}, {1, past_int32 / dim, dim}, values, values);
  for (Index i = 0; i <= last; i += dim) {
    ASSERT_EQ(std::memcmp(&x[i], (i < last ? ones : fours).data(), 2 * dim), 0) << i;
  }
}

}  // namespace
}  // namespace batchprox::test
