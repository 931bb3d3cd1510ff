// Every path of the prox on a batch that loads a whole GPU, and batches past 2³¹ values.
//
// $BATCHPROX_FULL_SIZE gives the full sizes, which need 6 GB of memory on the host and on the GPU.
// Without it the same code runs on batches that suit the simulator.
#include <algorithm>
#include <cmath>
#include <cstdlib>
#include <cstring>
#include <random>

#include "support/support.hpp"
#include "workload/elements.hpp"
#include "workload/paths.hpp"
#include "workload/workload.hpp"

namespace batchprox::test {
namespace {

using workload::Workload;

bool full_size() { return std::getenv("BATCHPROX_FULL_SIZE") != nullptr; }

Index batch_bytes() { return full_size() ? 200 << 20 : 8 << 10; }

std::vector<std::string> path_cases() {
  using enum workload::Coverage;
  std::vector<std::string> texts;
  for (const workload::Path& path : workload::paths(full_size() ? standard : brief)) {
    for (const workload::Case& spec : path.cases) {
      const Index values = std::max<Index>(spec.problems, 1) * spec.size.blocks * spec.size.dim;
      if (values <= batch_bytes()) texts.push_back(spec.text());
    }
  }
  return texts;
}

template <class T>
bool same_bits(const T* one, const T* other, Index count) {
  return std::memcmp(one, other, count * sizeof(T)) == 0;
}

// The reference would take minutes on a whole batch. So the CPU's answer vouches for the problems
// in which every value agrees with it to rounding, and the reference judges the others.
template <class T>
void check_every_value(const Workload<T>& gpu, Index bytes) {
  Workload<T> cpu(Cpu{}, gpu.spec, bytes);
  cpu.run();
  const auto agree = [](T found, T expected) {
    constexpr double epsilon = std::numeric_limits<Real<T>>::epsilon();
    constexpr double storage_ulp = 1.0 / (Index{1} << workload::fraction_bits<T>);
    const double value = workload::to_double(expected);
    return std::abs(workload::to_double(found) - value) <=
           16 * epsilon * std::max(std::abs(value), 1.0) + storage_ulp * std::abs(value);
  };
  const Shape& shape = gpu.shape;
  if (gpu.spec.planar) {
    for (Index i = 0; i < std::ssize(gpu.y); ++i) {
      if (!agree(gpu.y[i], cpu.y[i])) gpu.check_problem(i % shape.problems);
    }
    return;
  }
  const auto start = [&](Index problem) {
    return shape.dim * (shape.ragged() ? shape.offsets[problem] : problem * shape.blocks);
  };
  for (Index problem = 0; problem < shape.problems; ++problem) {
    const T* const found = gpu.y.data() + start(problem);
    const Index count = start(problem + 1) - start(problem);
    if (!std::equal(found, found + count, cpu.y.data() + start(problem), agree))
      gpu.check_problem(problem);
  }
}

class EveryPathOnCuda : public testing::TestWithParam<std::string> {
  void SetUp() override { SKIP_WITHOUT_GPU(); }
};

TEST_P(EveryPathOnCuda, IsRightEverywhereAndGivesTheSameBitsAgainAndInPlace) {
  const workload::Case spec = workload::parse_case(GetParam());
  workload::visit_type(spec.type, [&]<class T>(T) {
    Workload<T> gpu(Cuda{}, spec, batch_bytes());
    gpu.run();
    gpu.check();
    check_every_value(gpu, batch_bytes());

    const std::vector<T> first = gpu.y;
    const auto repeats_bits = [&](const std::function<void()>& run) {
      gpu.wipe();
      run();
      gpu.check(1);
      return same_bits(gpu.y.data(), first.data(), std::ssize(first));
    };
    EXPECT_TRUE(repeats_bits([&] { gpu.run(); }));
    if (spec.call == workload::Call::prox) {
      EXPECT_TRUE(repeats_bits([&] { gpu.prox_in_place(); }));
    }
  });
}

INSTANTIATE_TEST_SUITE_P(FullSize, EveryPathOnCuda, testing::ValuesIn(path_cases()));

// float16 values that repeat a pattern, in the memory of either back end. No copy of the whole
// passes between them.
class RepeatedValues {
 public:
  RepeatedValues(bool on_gpu, const std::vector<Float16>& pattern, Index repeats)
      : on_gpu_(on_gpu), period_(std::ssize(pattern)) {
    if (on_gpu) {
      device_ = DeviceBuffer<Float16>(period_ * repeats);
    } else {
      host_.resize(period_ * repeats);
    }
    for (Index i = 0; i < repeats; ++i) set(i, pattern);
  }

  [[nodiscard]] View<Float16> all() { return on_gpu_ ? View<Float16>(device_) : host_; }

  void set(Index repeat, const std::vector<Float16>& values) {
    copy(all().data() + repeat * period_, values.data());
  }

  [[nodiscard]] std::vector<Float16> get(Index repeat) {
    std::vector<Float16> values(period_);
    copy(values.data(), all().data() + repeat * period_);
    return values;
  }

 private:
  void copy(Float16* to, const Float16* from) const {
    if (on_gpu_) {
      detail::copy_bytes(to, from, period_ * sizeof(Float16), nullptr);
      synchronize();
    } else {
      std::copy_n(from, period_, to);
    }
  }

  bool on_gpu_;
  Index period_;
  std::vector<Float16> host_;
  DeviceBuffer<Float16> device_;
};

class PastInt32 : public testing::TestWithParam<bool> {
 protected:
  void SetUp() override {
    if (!on_gpu()) return;
    SKIP_WITHOUT_GPU();
  }

  static bool on_gpu() { return GetParam(); }
  static Backend backend() { return on_gpu() ? Backend(Cuda{}) : Cpu{}; }
  static Index repeats_of(Index period) {
    return full_size() ? ((Index{1} << 31) + (1 << 22)) / period + 1 : 2;
  }

  // The pattern holds a prime number of problems, so an index that wraps would not go unseen.
  static void check_batch(Index blocks, Index dim, bool ragged, Method method = Method::automatic) {
    const Index period = !full_size() ? 3 : blocks * dim < 100 ? 100'003 : 1009;
    std::mt19937 random(1);
    std::vector<Float16> pattern(period * blocks * dim);
    for (Float16& value : pattern) value.bits = (random() & 0x87ff) | 0x3800;  // ±[0.5, 2)
    const Index repeats = repeats_of(std::ssize(pattern));
    const SqL2Inf<Float16> op{.step = 20.0F};
    std::vector<Float16> expected(pattern.size());
    prox(Cpu{}, op, {period, blocks, dim}, pattern, expected);
    ASSERT_FALSE(same_bits(pattern.data(), expected.data(), std::ssize(pattern)));

    const Index problems = repeats * period;
    std::vector<Index> starts(ragged ? problems + 1 : 0);
    for (Index i = 0; i < std::ssize(starts); ++i) starts[i] = i * blocks;
    Mirror offsets(on_gpu(), std::move(starts));
    RepeatedValues x(on_gpu(), pattern, repeats);
    prox(backend(), op, {problems, ragged ? problems * blocks : blocks, dim, offsets}, x.all(),
         x.all(), {.method = method});

    // Two back ends may round a value to neighbouring numbers.
    const auto adjacent = [](Float16 a, Float16 b) { return std::abs(a.bits - b.bits) <= 1; };
    for (Index i = 0; i < repeats; ++i)
      ASSERT_TRUE(std::ranges::equal(x.get(i), expected, adjacent)) << "repeat " << i;
  }
};

TEST_P(PastInt32, ShortRows) { check_batch(16, 1, false); }
TEST_P(PastInt32, Blocks) { check_batch(64, 16, false); }
TEST_P(PastInt32, BlocksBySort) { check_batch(64, 16, false, Method::sort); }
TEST_P(PastInt32, LongRows) { check_batch(full_size() ? 50'257 : 5003, 1, false); }
TEST_P(PastInt32, RaggedRows) { check_batch(1000, 1, true); }

// Only the last block passes the threshold, and it is halved.
TEST_P(PastInt32, OneProblem) {
  constexpr Index dim = 1024;
  const Index period = full_size() ? 1024 * dim : 2 * dim;
  const Index repeats = repeats_of(period);
  const auto ones_and_then = [&](std::uint16_t last_block) {
    std::vector<Float16> values(period, {0x3c00});
    std::fill_n(values.rbegin(), dim, Float16{last_block});
    return values;
  };
  const std::vector<Float16> ones = ones_and_then(0x3c00);
  const std::vector<Float16> fours = ones_and_then(0x4400);
  RepeatedValues x(on_gpu(), ones, repeats);
  x.set(repeats - 1, ones_and_then(0x4800));
  prox(backend(), SqL2Inf<Float16>{.step = 0.5F}, {1, x.all().size() / dim, dim}, x.all(), x.all());
  for (Index i = 0; i < repeats; ++i)
    ASSERT_TRUE(same_bits(x.get(i).data(), (i + 1 < repeats ? ones : fours).data(), period)) << i;
}

INSTANTIATE_TEST_SUITE_P(Cpu, PastInt32, testing::Values(false));
INSTANTIATE_TEST_SUITE_P(Cuda, PastInt32, testing::Values(true));

}  // namespace
}  // namespace batchprox::test
