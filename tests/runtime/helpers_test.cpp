// The arena and the progress reporter that all solvers share.
#include <array>
#include <thread>

#include "batchprox/detail/arena.hpp"
#include "common/progress.hpp"
#include "support/support.hpp"

namespace batchprox::test {
namespace {

TEST(Arena, WhatItCountsSufficesAtAnyAlignment) {
  Arena<64> counter;
  EXPECT_EQ(counter.bytes(), 0);
  EXPECT_EQ(counter.take<char>(1), nullptr);
  counter.take<double>(9);
  EXPECT_EQ(counter.used(), 64 + 128);

  alignas(64) std::array<std::byte, 512> memory{};
  for (int shift = 0; shift < 64; ++shift) {
    auto arena = Arena<64>::in_unaligned(memory.data() + shift);
    const auto* first = arena.take<std::byte>(1);
    const auto* second = arena.take<std::byte>(72);
    EXPECT_GE(first, memory.data() + shift);
    EXPECT_EQ((first - memory.data()) % 64, 0);
    EXPECT_EQ(second, first + 64);
    EXPECT_LE(second + 72, memory.data() + shift + counter.bytes());
  }
}

TEST(Throttle, WaitsForItsDelayAndThenForItsInterval) {
  using std::chrono::hours;
  EXPECT_FALSE(Throttle(hours(0), hours(1)).due());
  Throttle throttle(hours(1));
  EXPECT_TRUE(throttle.due());
  EXPECT_FALSE(throttle.due());
}

TEST(ProgressReporter, TellsOnlyOnItsOwnThreadAndNeverFalls) {
  std::vector<double> told;
  const Progress progress = [&](double share) {
    told.push_back(share);
    return true;
  };
  ProgressReporter reporter(progress);
  std::thread([&] { reporter.advance(0.25); }).join();
  EXPECT_TRUE(told.empty());
  reporter.poll(0.5);
  std::this_thread::sleep_for(2 * ProgressReporter::interval);
  reporter.poll(0.125);
  reporter.finish();
  EXPECT_EQ(told, (std::vector{0.75, 0.75, 1.0}));
}

TEST(ProgressReporter, ARefusalStopsEveryThread) {
  const Progress refuse = [](double /*share*/) { return false; };
  ProgressReporter reporter(refuse);
  EXPECT_THROW(reporter.poll(), Cancelled);
  std::thread([&] { EXPECT_THROW(reporter.poll(), Cancelled); }).join();
}

}  // namespace
}  // namespace batchprox::test
