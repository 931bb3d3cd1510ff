// What every denoising call promises: independent problems, clear refusals, progress.
#include <thread>

#include "job.hpp"

namespace batchprox::test {
namespace {

using enum DenoiseMethod;

Job brief(SignalShape shape, DenoiseMethod method) {
  Job job(shape);
  job.method = method;
  job.lambda = uniform(shape.problems, 0.01, 0.3);
  job.weights = uniform(shape.total_signals(), 0.5, 2);
  job.tolerance = 1e-3;
  return job;
}

Job one_problem(const Job& job, Index i) {
  Job alone = job;
  const Index values = job.shape.signals * job.shape.samples;
  alone.shape.problems = 1;
  alone.b = part(job.b, i * values, values);
  alone.lambda = {job.lambda[i]};
  alone.weights = part(job.weights, i * job.shape.signals, job.shape.signals);
  return alone;
}

void expect_same(const Result& one, const Result& other) {
  EXPECT_EQ(distance(one.x, other.x), 0);
  EXPECT_EQ(distance(one.objective, other.objective), 0);
  EXPECT_EQ(distance(one.gap, other.gap), 0);
  EXPECT_EQ(distance(one.lambda, other.lambda), 0);
  EXPECT_EQ(distance(one.weights, other.weights), 0);
  EXPECT_EQ(one.iterations, other.iterations);
  EXPECT_EQ(one.converged, other.converged);
  EXPECT_EQ(one.status, other.status);
  EXPECT_EQ(distance(one.removed, other.removed), 0);
  EXPECT_EQ(distance(one.sample_weights, other.sample_weights), 0);
}

ON_EACH_BACKEND(Denoising);

TEST_P(Denoising, ABatchIsItsProblemsOneByOne) {
  for (const DenoiseMethod method : every_method) {
    Job job = brief({7, 2, 19}, method);
    job.single = method == fb;
    const Result batch = run(job);
    EXPECT_NE(*std::min_element(batch.iterations.begin(), batch.iterations.end()),
              *std::max_element(batch.iterations.begin(), batch.iterations.end()));
    for (Index i = 0; i < 7; ++i) {
      const Result alone = run(one_problem(job, i));
      EXPECT_EQ(alone.x, part(batch.x, 38 * i, 38));
      EXPECT_EQ(alone.iterations[0], batch.iterations[i]);
    }
    job.in_place = true;
    expect_same(run(job), batch);
  }
}

TEST_P(Denoising, AFaultyProblemIsFlaggedAndChangesNoOther) {
  for (const DenoiseMethod method : every_method) {
    Job job = brief({6, 2, 10}, method);
    const Result clean = run(job);
    job.b[23] = INFINITY;
    std::fill_n(job.b.begin() + 50, method == direct ? 9 : 1, NAN);
    std::vector expected(6, Status::ok);
    expected[1] = expected[2] = Status::not_finite;
    if (on_gpu()) {
      job.lambda[3] = 0;
      job.weights[9] = -1;
      expected[3] = Status::bad_step;
      expected[4] = Status::bad_weight;
    }
    const Result result = run(job);
    EXPECT_EQ(result.status, expected);
    for (Index i = 0; i < 6; ++i) {
      const bool ok = expected[i] == Status::ok;
      EXPECT_EQ(result.converged[i], ok ? 1 : 0);
      EXPECT_EQ(std::isnan(result.objective[i]), !ok);
      for (Index k = 20 * i; k < 20 * i + 20; ++k) {
        EXPECT_TRUE(ok ? result.x[k] == clean.x[k] : std::isnan(result.x[k]));
      }
    }
  }
}

TEST_P(Denoising, ASkippedSignalComesBackAsItWasAndChangesNoOther) {
  for (const Doubles& lambda : {Doubles{3}, Doubles{}}) {
    Job without({1, 2, 40});
    without.lambda = lambda;
    Job job = without;
    job.shape.signals = 4;
    job.b.resize(160, NAN);
    job.b[130] = 7;
    job.skip_empty = job.in_place = true;
    const Result result = run(job);
    EXPECT_EQ(result.status[0], Status::ok);
    EXPECT_EQ(result.skipped, (std::vector<std::uint8_t>{0, 0, 1, 1}));
    EXPECT_EQ(part(result.removed, 2, 2), Doubles(2, 0));
    EXPECT_LE(distance(part(result.x, 0, 80), run(without).x), 1e-6);
    for (Index k = 80; k < 160; ++k)
      EXPECT_TRUE(k == 130 ? result.x[k] == 7 : std::isnan(result.x[k]));
    job.b[130] = INFINITY;
    EXPECT_EQ(run(job).status[0], Status::not_finite);
  }
}

TEST_P(Denoising, ReportsWhatWasRemoved) {
  constexpr Index n = 300;
  for (const DenoiseMethod method : {direct, fista}) {
    Job job({3, 1, n});
    job.method = method;
    job.lambda = {10};
    job.max_iterations = 32;
    const Result result = run(job);
    for (Index i = 0; i < 3; ++i) {
      EXPECT_TRUE(std::isnan(result.noise[i]));
      EXPECT_NEAR(result.removed[i], rms_distance(part(result.x, i * n, n), part(job.b, i * n, n)),
                  1e-12);
    }
  }
}

TEST_P(Denoising, AConstantComesBackUnchanged) {
  for (const DenoiseMethod method : every_method) {
    for (const Doubles& time : {Doubles{}, uneven_time(12, 0.1)}) {
      Job job({2, 2, 12});
      job.method = method;
      if (method != direct) job.lambda = {1};
      job.time = time;
      job.max_iterations = 16;
      std::fill_n(job.b.begin(), 36, 60000.1);
      const Result result = run(job);
      EXPECT_EQ(part(result.x, 0, 36), part(job.b, 0, 36));
      EXPECT_EQ(part(result.weights, 0, 3), Doubles(3, 1));
      EXPECT_EQ(result.converged[0], 1);
      EXPECT_EQ(result.objective[0], 0);
    }
  }
}

TEST_P(Denoising, AnEmptyBatchIsNoFault) { EXPECT_TRUE(run(Job({0, 2, 10})).x.empty()); }

TEST(DenoisingOnCpu, ThreadsChangeNoBit) {
  for (const DenoiseMethod method : every_method) {
    for (const SignalShape shape : {SignalShape{1, 17, 4100}, SignalShape{300, 3, 16}}) {
      Job job = brief(shape, method);
      job.max_iterations = 5;
      expect_same(job.run(Cpu{1}), job.run(Cpu{}));
    }
  }
}

Job with_everything(SignalShape shape) {
  Job job(shape);
  job.order = 3;
  job.time = uneven_time(shape.samples, 0.1);
  job.sample_weights = uniform(shape.signals * shape.samples, 0.1, 1);
  job.b[5] = NAN;
  return job;
}

TEST(DenoisingOnCpu, DirectHasTheSameBitsOnEveryInstructionSet) {
  const Job job = with_everything({3, 5, 40});
  const Result first = job.run(Cpu{});
  for_each_instruction_set([&] { expect_same(job.run(Cpu{}), first); });
}

TEST(DenoisingCuda, DirectHasTheBitsOfTheCpuOnAndOffChip) {
  SKIP_WITHOUT_GPU();
  Job awkward = with_everything({3, 5, 24});
  awkward.lambda = {0.01};
  expect_same(awkward.run(Cuda{}), awkward.run(Cpu{}));
  // Too long for shared memory, and with more signals than a block has threads.
  for (const SignalShape shape : {SignalShape{3, 4, 700}, SignalShape{1, 270, 6}}) {
    const Job job = brief(shape, direct);
    expect_same(job.run(Cuda{}), job.run(Cpu{}));
  }
}

TEST(DenoisingCuda, LargeProblemsStopOnTheirOwn) {
  SKIP_WITHOUT_GPU();
  Job job = brief({2, 2, 2700}, fista);
  job.lambda = {1e-3, 0.5};
  job.max_iterations = 18;
  const Result gpu = job.run(Cuda{});
  const Result cpu = job.run(Cpu{});
  EXPECT_EQ(gpu.iterations, (std::vector<Index>{16, 18}));
  EXPECT_LE(distance(gpu.x, cpu.x), 1e-12);
  EXPECT_LE(distance(gpu.gap, cpu.gap), 1e-12);
}

TEST(DenoisingCuda, LargeProblemsTakeMatricesAndReportProgress) {
  SKIP_WITHOUT_GPU();
  Job job = brief({1, 1, 5300}, fb);
  job.time = uneven_time(5300, 1);
  job.max_iterations = 2;
  EXPECT_LE(distance(job.run(Cuda{}).x, job.run(Cpu{}).x), 1e-12);
  job.progress = [](double /*share*/) { return false; };
  EXPECT_THROW((void)job.run(Cuda{}), Cancelled);
}

TEST(DenoisingCuda, StagedChunksHaveTheBitsOfOneCall) {
  SKIP_WITHOUT_GPU();
  for (const DenoiseMethod method : {direct, fista}) {
    Job job = brief({24, 2, 128}, method);
    job.max_iterations = 2;
    job.start = Job(job.shape, 5).b;
    job.time = uneven_time(128, 1);
    if (method == direct) job.sample_weights = uniform(job.shape.total_values(), 0.1, 1);
    expect_same(job.run(Staged{.max_memory = 100'000}), job.run(Cuda{}));
  }
  Job chosen({40, 2, 40});
  chosen.noise = uniform(80, 0.1, 0.5);
  expect_same(chosen.run(Staged{.max_memory = 200'000}), chosen.run(Cuda{}));
}

TEST(DenoisingCuda, TheWorkspaceQueryIsExactAndHostMemoryIsRefused) {
  SKIP_WITHOUT_GPU();
  Job job({2, 2, 16});
  const auto bytes = static_cast<Index>(denoise_workspace_size<double>({}, job.shape));
  DeviceBuffer<std::byte> workspace(bytes);
  expect_same(job.run(Cuda{.workspace = workspace}), job.run(Cuda{}));
  EXPECT_THROW((void)job.run(Cuda{.workspace = {workspace.data(), bytes - 1}}), InvalidArgument);
  EXPECT_THROW(denoise<double>(Cuda{}, {}, job.shape, job.b, job.b), InvalidArgument);
}

TEST(DenoisingOnCpu, ProgressRisesToOneOnTheCallingThreadAndCanCancel) {
  for (const DenoiseMethod method : every_method) {
    Job job({40, 3, 100});
    job.method = method;
    if (method != direct) job.lambda = {10};
    job.max_iterations = 40;
    Doubles shares;
    job.progress = [&, caller = std::this_thread::get_id()](double share) {
      EXPECT_EQ(std::this_thread::get_id(), caller);
      shares.push_back(share);
      return true;
    };
    (void)job.run(Cpu{});
    EXPECT_TRUE(std::is_sorted(shares.begin(), shares.end()));
    EXPECT_EQ(shares.back(), 1);
    job.progress = [](double /*share*/) { return false; };
    EXPECT_THROW((void)job.run(Cpu{}), Cancelled);
    job.progress = [](double /*share*/) -> bool { throw std::logic_error("the caller's own"); };
    EXPECT_THROW((void)job.run(Cpu{}), std::logic_error);
  }
}

TEST(DenoisingOnCpu, ScratchIsLinearInSamplesAndBoundedInProblems) {
  for (const DenoiseMethod method : every_method) {
    const auto bytes = [&](Index problems, Index samples) {
      return static_cast<double>(
          denoise_scratch_size<double>(Cpu{1}, {.lambda = 1}, {problems, 15, samples}, method));
    };
    EXPECT_NEAR(bytes(1, 1'000'000) / bytes(1, 100'000), 10, 0.01);
    EXPECT_EQ(bytes(100, 1000), bytes(1'000'000, 1000));
  }
  // With no λ, only a status and an objective grow with the signals, even within one problem.
  EXPECT_LE(denoise_scratch_size<double>(Cpu{1}, {}, {1, 100'000, 128}), 20 * 100'000);
}

TEST(DenoisingOnCpu, ARefusalNamesItsCause) {
  const std::vector<Index> offsets{0, 2};
  const std::vector<Index> indices{0, 4};
  const Doubles values{1, -1};
  const auto expect = [](std::string_view cause, const std::function<void(Job&)>& spoil) {
    Job job({2, 3, 4});
    job.lambda = {1};
    spoil(job);
    try {
      (void)job.run(Cpu{});
      ADD_FAILURE() << "not refused: " << cause;
    } catch (const InvalidArgument& refusal) {
      EXPECT_NE(std::string_view(refusal.what()).find(cause), std::string::npos) << refusal.what();
    }
  };
  expect("order is 4", [](Job& job) { job.order = 4; });
  expect("samples is 2", [](Job& job) { job = Job({1, 1, 2}); });
  expect("signals is 0", [](Job& job) { job = Job({1, 0, 9}); });
  expect("too large", [](Job& job) { job.shape.samples = Index{1} << 61; });
  expect("b has 23 elements", [](Job& job) { job.b.pop_back(); });
  expect("lambda[1] is -1", [](Job& job) { job.lambda = {1, -1}; });
  expect("lambda has 3 elements", [](Job& job) { job.lambda = {1, 1, 1}; });
  expect("weights[2] is nan", [](Job& job) { job.weights = {1, 1, NAN}; });
  expect("must have 3 (one per signal) or 6", [](Job& job) { job.weights = {1, 1}; });
  expect("lambda and noise", [](Job& job) { job.noise = {1}; });
  expect("without lambda", [](Job& job) { job.lambda = {}, job.weights = {1, 1, 1}; });
  expect("which needs lambda", [](Job& job) { job.lambda = {}, job.method = fista; });
  expect("time[2] is 1, after 1", [](Job& job) { job.time = {0, 1, 1, 2}; });
  expect("time[1] is 0, after 0", [](Job& job) { job.time = {0, 0, 1, 2}; });
  expect("sample_weights[3] is -2", [](Job& job) { job.sample_weights = {1, 1, 1, -2}; });
  expect("only direct", [](Job& job) { job.method = fb, job.sample_weights = {1, 1, 1, 1}; });
  expect("tolerance is -1", [](Job& job) { job.tolerance = -1; });
  expect("max_iterations is 0", [](Job& job) { job.max_iterations = 0; });
  expect("start has 1 elements", [](Job& job) { job.start = {1}; });
  expect("has 5 columns", [&](Job& job) { job.operators = {{1, 5, offsets, indices, values}}; });
  expect("indices[1] is 4", [&](Job& job) { job.operators = {{1, 4, offsets, indices, values}}; });
  expect("needs differences", [&](Job& job) {
    job.method = direct;
    job.operators = {{0, 4, {offsets.data(), 1}}};
  });
}

}  // namespace
}  // namespace batchprox::test
