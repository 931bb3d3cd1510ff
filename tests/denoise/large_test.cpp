// Denoising on a GPU for large problems and batches: long signals cut into segments, many signals
// in one problem, and batches of several launches. The CPU's serial solve is the reference.
#include "job.hpp"

namespace batchprox::test {
namespace {

// Its last segment has a single sample.
constexpr Index long_signal = 1089;

class LargeDenoisingCuda : public testing::Test {
 protected:
  void SetUp() override { SKIP_WITHOUT_GPU(); }
};

void expect_as_on_cpu(const Job& job, double tolerance) {
  const Result gpu = job.run(Cuda{});
  const Result cpu = job.run(Cpu{});
  EXPECT_LE(distance(gpu.x, cpu.x), tolerance);
  EXPECT_LE(distance(gpu.removed, cpu.removed), tolerance);
  EXPECT_NEAR(gpu.objective[0] / cpu.objective[0], 1, 1e-8);
  EXPECT_EQ(gpu.iterations, cpu.iterations);  // A wrong derivative would take more.
  EXPECT_EQ(gpu.converged, cpu.converged);
}

// Gaps at both ends and over whole segments, one of which keeps a single sample.
void make_awkward(Job& job) {
  job.time = uneven_time(long_signal, 1);
  job.sample_weights = uniform(long_signal, 0.1, 3);
  std::fill_n(job.b.begin(), 70, NAN);
  std::fill_n(job.b.begin() + 300, 120, NAN);
  std::fill_n(job.b.begin() + 421, 100, NAN);
  std::fill_n(job.b.begin() + long_signal - 3, 3, NAN);
}

TEST_F(LargeDenoisingCuda, SegmentsJoinAtAnyOrderAndLambda) {
  const Doubles lambdas{1e-14, 1e-4, 1, 1e5, 1e12, 1e60};
  for (const int order : {1, 2, 3}) {
    for (const bool awkward : {false, true}) {
      for (const double lambda : lambdas) {
        SCOPED_TRACE(testing::Message() << order << " " << awkward << " " << lambda);
        Job job({1, 1, long_signal});
        job.order = order;
        job.lambda = {lambda};
        if (awkward) make_awkward(job);
        // A gap at an end is filled by a polynomial, which grows to thousands.
        const Doubles x = job.run(Cpu{}).x;
        expect_as_on_cpu(job, 1e-10 * distance(x, Doubles(x.size(), 0)));
      }
    }
  }
}

TEST_F(LargeDenoisingCuda, NewtonTakesTheSameSteps) {
  for (const int order : {1, 2, 3}) {
    for (const double lambda : {10.0, 1e9}) {
      SCOPED_TRACE(testing::Message() << order << " " << lambda);
      Job job({1, 3, long_signal});
      job.order = order;
      job.lambda = {lambda};
      job.weights = {3, 1, 0.4};
      if (order == 2) make_awkward(job);
      expect_as_on_cpu(job, 1e-8);
    }
  }
}

TEST_F(LargeDenoisingCuda, AWarmStartNeedsOneIteration) {
  Job job({1, 2, long_signal});
  job.lambda = {30};
  job.start = job.run(Cpu{}).x;
  EXPECT_EQ(job.run(Cuda{}).iterations[0], 1);
}

// The lanes of a GPU add up the errors of prediction in another order, and in float.
TEST_F(LargeDenoisingCuda, TheChoiceIsTheSame) {
  for (const int order : {1, 2, 3}) {
    Job job({1, 3, long_signal});
    job.order = order;
    const Doubles white = gaussian(long_signal, 3);
    for (Index k = 0; k < long_signal; ++k) {
      job.b[long_signal + k] = std::sin(k / 40.0) + (k >= 640 ? 1 : 0) + 0.03 * white[k];
      job.b[2 * long_signal + k] = 1e3 + 0.01 * k + std::sin(k / 2.0) + 0.1 * white[k];
    }
    if (order == 2) make_awkward(job);
    if (order == 3) job.noise = {0.2, 0.03, 0.1};
    const Result gpu = job.run(Cuda{});
    const Result cpu = job.run(Cpu{});
    EXPECT_LE(distance(gpu.x, cpu.x), 1e-5) << order;
    EXPECT_LE(distance(gpu.removed, cpu.removed), 1e-5) << order;
    EXPECT_LE(distance(gpu.noise, cpu.noise), 1e-5) << order;
  }
}

TEST_F(LargeDenoisingCuda, FaultsAndNeighboursChangeNoBit) {
  Job alone({1, 2, long_signal});
  alone.lambda = {50};
  alone.single = alone.skip_empty = true;
  Job batch({3, 2, long_signal}, 4);
  batch.lambda = {50};
  batch.single = batch.skip_empty = true;
  batch.b[700] = INFINITY;
  std::copy(alone.b.begin(), alone.b.end(), batch.b.begin() + 2 * long_signal);
  std::fill_n(batch.b.begin() + 5 * long_signal, long_signal, NAN);
  const Result result = batch.run(Cuda{});
  EXPECT_EQ(result.status, (std::vector{Status::not_finite, Status::ok, Status::ok}));
  EXPECT_EQ(result.skipped, (std::vector<std::uint8_t>{0, 0, 0, 0, 0, 1}));
  EXPECT_EQ(part(result.x, 2 * long_signal, 2 * long_signal), alone.run(Cuda{}).x);
}

TEST_F(LargeDenoisingCuda, AThreadBlockSharesAProblemOfManySignals) {
  Job job({2, 530, 8});
  job.lambda = {0.01};
  expect_as_on_cpu(job, 1e-9);
  job.b[8 * 1000] = INFINITY;
  EXPECT_EQ(job.run(Cuda{}).status, (std::vector{Status::ok, Status::not_finite}));
}

TEST_F(LargeDenoisingCuda, ABatchInTheWorkspaceHasTheBitsOfTheCpu) {
  Job job({40, 3, 300});
  job.lambda = {1};
  job.max_iterations = 2;
  EXPECT_EQ(job.run(Cuda{}).x, job.run(Cpu{}).x);
}

TEST_F(LargeDenoisingCuda, IterationsTakeVeryLongSignalsAndVeryMany) {
  for (const SignalShape shape : {SignalShape{1, 2, 17'000}, SignalShape{2, 300, 24}}) {
    Job job(shape);
    job.method = DenoiseMethod::fb;
    job.lambda = {1};
    job.max_iterations = 2;
    expect_as_on_cpu(job, 1e-12);
  }
}

TEST_F(LargeDenoisingCuda, ALongSolveCanBeStopped) {
  Job job({1, 2, long_signal});
  job.lambda = {1};
  job.progress = [](double /*share*/) { return false; };
  EXPECT_THROW((void)job.run(Cuda{}), Cancelled);
}

// So many iterations could take seconds, so a launch has one problem for each multiprocessor.
TEST_F(LargeDenoisingCuda, ABatchOfSeveralLaunchesCanBeStoppedAndHasTheSameBits) {
  Job job({device_info(0).multiprocessors + 1, 1, 8});
  job.method = DenoiseMethod::fista;
  job.lambda = {1e-3};
  const Result one_launch = job.run(Cuda{});
  job.max_iterations = Index{1} << 30;
  EXPECT_EQ(job.run(Cuda{}).x, one_launch.x);
  job.progress = [](double /*share*/) { return false; };
  EXPECT_THROW((void)job.run(Cuda{}), Cancelled);
}

}  // namespace
}  // namespace batchprox::test
