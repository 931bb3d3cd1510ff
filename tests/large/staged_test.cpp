// The Staged engine, with copies for kernels, and many host threads on one GPU.
#include "staged/staged.hpp"

#include <gmock/gmock.h>

#include <algorithm>
#include <atomic>
#include <future>
#include <mutex>
#include <set>
#include <thread>

#include "batch.hpp"
#include "cuda/runtime.hpp"
#include "cuda/transfer.hpp"
#include "support/support.hpp"

namespace batchprox::test {
namespace {

using staged::Chunk;
using staged::Cut;
using staged::Range;
using testing::HasSubstr;
using testing::ThrowsMessage;

// Copies numbered values through the GPUs, and notes where the chunks ran.
struct Copy {
  Copy(Index count, Index each) : problems(count), from(count * each), to(from.size(), -1) {
    std::iota(from.begin(), from.end(), 0);
  }

  void run(const Staged& backend, const std::function<void(const Chunk&)>& also = {},
           const Progress& progress = {}) {
    staged::Job job(problems, offsets);
    const auto in = job.input(View<const Index>(from), Cut::by_block);
    const auto out = job.output(View<Index>(to), Cut::by_block);
    const auto solve = [&](const Chunk& chunk) {
      EXPECT_EQ(chunk.backend.workspace.size(), 8 * chunk.count);
      if (also) also(chunk);
      detail::copy_bytes(chunk[out].data(), chunk[in].data(), 8 * chunk[in].size(),
                         chunk.backend.stream);
      const std::lock_guard lock(mutex);
      gpus.insert(cuda::current_gpu());
      solved += chunk.count;
      largest = std::max(largest, chunk.count);
    };
    job.run(backend, [](const Range& range) { return 8 * range.count; }, solve, progress);
  }

  [[nodiscard]] bool arrived() const { return to == from && solved == problems; }
  [[nodiscard]] bool untouched() const { return std::ranges::count(to, -1) == std::ssize(to); }

  Index problems;
  std::vector<Index> offsets, from, to;
  std::mutex mutex;
  std::set<int> gpus;
  Index solved = 0;
  Index largest = 0;
};

class StagedCuda : public testing::Test {
  void SetUp() override { SKIP_WITHOUT_GPU(); }
};

TEST_F(StagedCuda, StreamsMoreThanASmallGpuHolds) {
  Copy copy(300, 10'000);
  copy.run({});
  EXPECT_TRUE(copy.arrived());
  EXPECT_LT(copy.largest, copy.problems);
}

TEST_F(StagedCuda, PassesAProblemLargerThanThePinnedBuffer) {
  Copy copy(2, 600'001);
  copy.run({});
  EXPECT_TRUE(copy.arrived());
}

TEST_F(StagedCuda, KeepsChunksWithinMaxMemory) {
  Copy copy(1000, 100);
  copy.run({.max_memory = 64'000});
  EXPECT_TRUE(copy.arrived());
  EXPECT_LE(copy.largest * 1600, 64'000 / 4);
}

TEST_F(StagedCuda, RunsChunksOnSeveralStreamsAtOnce) {
  Copy copy(100, 100);
  std::atomic<StreamHandle> first = nullptr;
  std::promise<void> other_came;
  std::once_flag once;
  copy.run({.max_memory = 64'000}, [&](const Chunk& chunk) {
    if (StreamHandle seen = nullptr; first.compare_exchange_strong(seen, chunk.backend.stream)) {
      EXPECT_EQ(other_came.get_future().wait_for(std::chrono::minutes(1)),
                std::future_status::ready);
    } else if (seen != chunk.backend.stream) {
      std::call_once(once, [&] { other_came.set_value(); });
    }
  });
  EXPECT_TRUE(copy.arrived());
}

TEST_F(StagedCuda, UsesEveryGpuAndLeavesTheCurrentOne) {
  const int last = device_count() - 1;
  cuda::use_gpu(last);
  Copy shared(100, 10);
  shared.run({.devices = all_gpus()});
  EXPECT_TRUE(shared.arrived());
  EXPECT_THAT(shared.gpus, testing::ElementsAreArray(all_gpus()));
  EXPECT_EQ(cuda::current_gpu(), last);

  Copy alone(100, 10);
  alone.run({});
  EXPECT_THAT(alone.gpus, testing::ElementsAre(last));
  cuda::use_gpu(0);
}

TEST_F(StagedCuda, GivesRaggedChunksOffsetsFromZero) {
  Copy copy(7, 300);
  copy.offsets = {0, 0, 1000, 1001, 1001, 1500, 2100, 2100};
  copy.run({.devices = all_gpus(), .max_memory = 20'000}, [&](const Chunk& chunk) {
    std::vector<Index> seen(chunk.offsets.size());
    detail::copy_bytes(seen.data(), chunk.offsets.data(), 8 * seen.size(), chunk.backend.stream);
    synchronize(chunk.backend.stream);
    EXPECT_EQ(seen.back(), chunk.blocks);
    for (Index i = 0; i <= chunk.count; ++i) {
      EXPECT_EQ(seen.at(i), copy.offsets[chunk.first + i] - copy.offsets[chunk.first]);
    }
  });
  EXPECT_TRUE(copy.arrived());
}

TEST_F(StagedCuda, ShrinksChunksWhenAnAllocationFails) {
  Copy copy(200, 100);
  copy.run({}, [](const Chunk& chunk) {
    if (chunk.count > 3) throw OutOfDeviceMemory("full");
  });
  EXPECT_TRUE(copy.arrived());
  EXPECT_LE(copy.largest, 3);
}

TEST_F(StagedCuda, GivesUpWhenOneProblemKeepsFailing) {
  Copy copy(200, 100);
  const auto fail = [](const Chunk&) { throw OutOfDeviceMemory("full"); };
  EXPECT_THROW(copy.run({.devices = all_gpus()}, fail), OutOfDeviceMemory);
  EXPECT_TRUE(copy.untouched());
}

TEST_F(StagedCuda, RefusesAProblemThatCannotFitBeforeWriting) {
  Copy copy(3, 1000);
  copy.offsets = {0, 1, 2, 3000};
  EXPECT_THAT([&] { copy.run({.devices = all_gpus(), .max_memory = 10'000}); },
              ThrowsMessage<InvalidArgument>(testing::ContainsRegex("needs 4[89]... bytes")));
  EXPECT_TRUE(copy.untouched());
}

TEST_F(StagedCuda, RefusesDevicesThatAreAbsentOrRepeated) {
  Copy copy(1, 1);
  EXPECT_THAT([&] { copy.run({.devices = {99}}); },
              ThrowsMessage<InvalidArgument>(HasSubstr("GPU 99")));
  EXPECT_THAT([&] { copy.run({.devices = {0, 0}}); },
              ThrowsMessage<InvalidArgument>(HasSubstr("twice")));
}

TEST_F(StagedCuda, ReportsProgressOnTheCallingThreadAndCancels) {
  Copy copy(100, 100);
  std::vector<double> shares;
  copy.run({.max_memory = 64'000}, {}, [&, caller = std::this_thread::get_id()](double share) {
    EXPECT_EQ(std::this_thread::get_id(), caller);
    shares.push_back(share);
    return true;
  });
  EXPECT_TRUE(std::ranges::is_sorted(shares));
  EXPECT_EQ(shares.back(), 1);

  const auto until_stopped = [](const Chunk& chunk) {
    while (chunk.progress(0.5)) std::this_thread::yield();
    throw Cancelled();
  };
  EXPECT_THROW(copy.run({}, until_stopped, [](double share) { return share == 0; }), Cancelled);
}

TEST_F(StagedCuda, SharesItemsAmongGpus) {
  for (const Index count : {0, 1, 100}) {
    std::vector<int> owner(count, -1);
    staged::share({.devices = all_gpus()}, count, [&](const staged::Share& share) {
      EXPECT_EQ(cuda::current_gpu(), share.part);
      std::fill_n(owner.begin() + share.first, share.count, share.part);
    });
    EXPECT_TRUE(std::ranges::is_sorted(owner));
    EXPECT_EQ(std::ranges::count(owner, -1), 0);
    EXPECT_EQ(std::ssize(std::set(owner.begin(), owner.end())),
              std::min<Index>(count, device_count()));
  }
}

// Every output of the prox and its derivatives, with the arrays where the back end wants them.
std::vector<std::vector<float>> everything(const Backend& backend, const RandomBatch& batch,
                                           Method method) {
  const bool on_gpu = std::holds_alternative<Cuda>(backend);
  Mirror x(on_gpu, batch.x), center(on_gpu, batch.center), weights(on_gpu, batch.weights),
      steps(on_gpu, batch.steps);
  Mirror offsets(on_gpu, batch.offsets);
  const Shape shape{batch.problems, batch.blocks, batch.dim, offsets};
  const SqL2Inf<float> op{steps, weights, center};
  const auto output = [&](Index size) { return Mirror(on_gpu, std::vector<float>(size)); };
  auto y = output(x.size()), dy = output(x.size()), dy_of_step = output(x.size()),
       in_x = output(x.size());
  auto dual = output(shape.total_blocks()), in_weights = output(shape.total_blocks());
  auto threshold = output(shape.problems), value = output(shape.problems),
       in_step = output(shape.problems);

  prox(backend, op, shape, x, y,
       {.method = method, .dual = dual, .threshold = threshold, .value = value});
  prox_jvp(backend, op, shape, x, {.x = y, .step = steps, .weights = weights}, dy);
  prox_jvp(backend, op, shape, x, {.step = steps}, dy_of_step);
  prox_vjp(backend, op, shape, x, y, {in_x, in_step, in_weights});
  if (on_gpu) synchronize(std::get<Cuda>(backend).stream);
  return {y.get(),          dual.get(), threshold.get(), value.get(),     dy.get(),
          dy_of_step.get(), in_x.get(), in_step.get(),   in_weights.get()};
}

TEST_F(StagedCuda, ProxAndDerivativesMatchOneCallOnDeviceMemory) {
  using Kind = RandomBatch::Kind;
  for (const Kind kind : {Kind::shared, Kind::per_problem, Kind::ragged}) {
    SCOPED_TRACE(static_cast<int>(kind));
    const RandomBatch batch(kind, 1);
    const auto whole = everything(Cuda{}, batch, Method::newton);
    EXPECT_NE(whole[0], batch.x);
    EXPECT_EQ(everything(Staged{}, batch, Method::newton), whole);
    EXPECT_EQ(everything(Staged{all_gpus(), 24'000}, batch, Method::newton), whole);
  }
  const RandomBatch few(Kind::ragged, 1, 4);
  EXPECT_EQ(everything(Staged{all_gpus()}, few, Method::sort),
            everything(Cuda{}, few, Method::sort));
}

TEST_F(StagedCuda, ManyHostThreadsCallAtOnce) {
  const auto batch = [](unsigned i) {
    return RandomBatch(static_cast<RandomBatch::Kind>(i % 3), i, i == 0 ? 2 : 9);
  };
  const auto method = [](unsigned i) { return i == 0 ? Method::sort : Method::newton; };
  std::vector<std::future<std::vector<std::vector<float>>>> calls(8);
  for (unsigned i = 0; i < calls.size(); ++i) {
    calls[i] = std::async(std::launch::async, [&, i] {
      const cuda::Stream stream;
      return everything(i < 6 ? Backend(Cuda{stream.handle()}) : Staged{}, batch(i), method(i));
    });
  }
  for (unsigned i = 0; i < calls.size(); ++i) {
    EXPECT_EQ(calls[i].get(), everything(Cuda{}, batch(i), method(i))) << "thread " << i;
  }
}

}  // namespace
}  // namespace batchprox::test
