// The answers of the three methods with a given λ.
#include "job.hpp"
#include "oracle.hpp"

namespace batchprox::test {
namespace {

using enum DenoiseMethod;

oracle::Vector wide(const Doubles& values) { return {values.begin(), values.end()}; }

oracle::Matrix rows_of(const Doubles& values, const SignalShape& shape) {
  oracle::Matrix rows;
  for (Index i = 0; i < shape.signals; ++i) {
    rows.push_back(wide(part(values, i * shape.samples, shape.samples)));
  }
  return rows;
}

oracle::Problem dense(const Job& job) {
  const auto l = oracle::differences(job.shape.samples, job.order, job.time);
  return {std::vector(job.shape.signals, oracle::gram(l)), rows_of(job.b, job.shape),
          job.weights.empty() ? oracle::Vector(job.shape.signals, 1) : wide(job.weights),
          job.lambda[0]};
}

oracle::Whittaker whittaker(const Job& job, double lambda) {
  oracle::Vector w(job.b.size(), 1);
  for (std::size_t k = 0; k < w.size(); ++k) {
    if (!job.sample_weights.empty()) w[k] = job.sample_weights[k];
    if (std::isnan(job.b[k])) w[k] = 0;
  }
  return {oracle::differences(w.size(), job.order, job.time), lambda, w, wide(job.b)};
}

// One signal with gaps at both ends and inside, weights, and time that once jumps far ahead.
Job awkward_signal(int order) {
  Job job({1, 1, 48});
  job.order = order;
  job.time = uneven_time(48, 1);
  for (Index k = 30; k < 48; ++k) job.time[k] += 100;
  job.sample_weights = uniform(48, 0.1, 3);
  for (const Index k : {0, 1, 9, 10, 11, 12, 13, 47}) job.b[k] = NAN;
  job.sample_weights[20] = job.sample_weights[22] = 0;
  job.b[20] = INFINITY;
  return job;
}

// The reported objective is the true one, and the optimum lies within the reported gap below it.
void expect_certified(const oracle::Problem& problem, const Job& job, const Result& result,
                      double optimum) {
  const double rounding = job.single ? 1e-5 : 1e-11;
  const auto objective = static_cast<double>(problem.objective(rows_of(result.x, job.shape)));
  EXPECT_EQ(result.converged[0], 1);
  EXPECT_NEAR(result.objective[0] / objective, 1, rounding);
  EXPECT_LE(1 - optimum / objective, result.gap[0] + rounding);
}

ON_EACH_BACKEND(Direct);
ON_EACH_BACKEND(Iterative);

TEST_P(Direct, OneSignalIsTheWhittakerSmoother) {
  for (const int order : {1, 2, 3}) {
    for (const double lambda : {1e-14, 1e-4, 1.0, 1e5, 1e12}) {
      SCOPED_TRACE(testing::Message() << "order " << order << ", lambda " << lambda);
      Job plain({1, 1, 48});
      plain.order = order;
      for (Job job : {plain, awkward_signal(order)}) {
        job.lambda = {lambda};
        EXPECT_LE(distance(run(job).x, whittaker(job, lambda).fit()), 1e-9);
      }
    }
  }
}

TEST_P(Direct, TheUnitAndDirectionOfTimeOnlyScaleLambda) {
  Job job = awkward_signal(3);
  job.lambda = {5};
  const Result rising = run(job);
  for (double& t : job.time) t *= -0x1p-30;
  job.lambda = {5 * 0x1p-180};
  EXPECT_EQ(run(job).x, rising.x);
}

TEST(DirectOnCpu, AMillionSamplesOfOrderThreeReachTheirParabola) {
  constexpr Index n = 1'000'000;
  Job job({1, 1, 0});
  job.shape.samples = n;
  job.order = 3;
  job.lambda = {1e60};
  Doubles parabola(n);
  // Third differences of anything are orthogonal to every parabola.
  for (Index k = 0; k < n; ++k) {
    parabola[k] = 5 + 3e-12 * k * (k - 7e5);
    job.b.push_back(parabola[k] + std::array{1, -3, 3, -1}[k % 4]);
  }
  EXPECT_LE(distance(job.run(Cpu{}).x, parabola), 1e-9);
}

TEST_P(Direct, MeetsAnIndependentLowerBound) {
  for (const int order : {1, 2, 3}) {
    for (const double lambda : {1e-3, 1.0, 100.0}) {
      SCOPED_TRACE(testing::Message() << "order " << order << ", lambda " << lambda);
      Job job({1, 5, 30}, order);
      job.order = order;
      job.lambda = {lambda};
      job.weights = {1, 30, 1e-3, 2, 0.5};
      if (lambda == 1) job.time = uneven_time(30, 1);
      job.tolerance = 1e-12;
      const Result result = run(job);
      const oracle::Problem problem = dense(job);
      const auto bound = static_cast<double>(problem.lower_bound(rows_of(result.x, job.shape)));
      EXPECT_LE(1 - bound / result.objective[0], 1e-8);
      expect_certified(problem, job, result, result.objective[0]);
      EXPECT_LE(result.iterations[0], 15);  // A wrong derivative would still converge, slowly.
    }
  }
}

TEST_P(Direct, AWarmStartSavesIterations) {
  Job job({1, 4, 60});
  job.lambda = {30};
  job.b[7] = NAN;
  const Result cold = run(job);
  job.start = cold.x;
  const Result warm = run(job);
  EXPECT_GT(cold.iterations[0], 3);
  EXPECT_EQ(warm.iterations[0], 1);
  EXPECT_LE(distance(warm.x, cold.x), 1e-9);
}

TEST_P(Direct, PolynomialsAreCertifiedAndKept) {
  Job job({1, 3, 50});
  for (Index k = 0; k < 150; ++k) job.b[k] = 6e4 * std::floor(k / 50.0) + 0.1 * k;
  for (const Doubles& lambda : {Doubles{1e3}, Doubles{}}) {
    job.lambda = lambda;
    const Result result = run(job);
    EXPECT_EQ(result.converged[0], 1);
    EXPECT_LE(distance(result.x, job.b), 1e-10);
  }
}

TEST_P(Iterative, ForwardBackwardIsThePapersIteration) {
  for (const int order : {1, 2, 3}) {
    Job job({1, 4, 21}, order);
    job.order = order;
    job.lambda = {0.7};
    job.weights = {1, 0.01, 3, 0.5};
    job.method = fb;
    job.tolerance = 0;
    const oracle::Problem problem = dense(job);
    oracle::Matrix x = problem.b;
    for (Index steps = 1; steps <= 18; ++steps) {
      x = problem.forward_backward(x, 0.95L / (0.7L * (1 << 2 * order)));
      if (steps > 3 && steps < 17) continue;
      job.max_iterations = steps;
      const Result result = run(job);
      EXPECT_EQ(result.iterations[0], steps);
      EXPECT_EQ(result.converged[0], 0);
      for (Index i = 0; i < 4; ++i)
        EXPECT_LE(distance(rows_of(result.x, job.shape)[i], x[i]), 1e-13);
    }
  }
}

TEST_P(Iterative, AgreesWithDirectWithinItsGap) {
  for (const int order : {1, 2, 3}) {
    Job job({1, 3, 37}, order);
    job.order = order;
    job.lambda = {0.05};
    job.weights = {4, 1, 0.6};
    if (order == 2) job.time = uneven_time(37, 1);
    const double optimum = run(job).objective[0];
    for (const DenoiseMethod method : {fb, fista}) {
      for (const bool single : {false, true}) {
        SCOPED_TRACE(testing::Message() << method_name(method) << " " << order << " " << single);
        job.method = method;
        job.single = single;
        const auto check = [&] { expect_certified(dense(job), job, run(job), optimum); };
        on_gpu() ? check() : for_each_instruction_set(check);
      }
    }
  }
}

// The lengths end on, just before and just after a tile's edge, or have no interior at all.
TEST_P(Iterative, EveryLengthTakesTheSameSteps) {
  for (const Index samples : {4, 5, 7, 256, 257, 258, 259, 260, 2049, 2052, 7169}) {
    Job job({1, samples > 3000 ? 2 : 1, samples});
    job.order = 3;
    job.lambda = {1};
    job.method = fb;
    job.max_iterations = 2;
    job.tolerance = 0;
    // Identical signals share p equally, so the prox divides by a known number.
    if (job.shape.signals == 2) std::copy_n(job.b.begin(), samples, job.b.begin() + samples);
    const double step = 0.95 / 64;
    Doubles x = part(job.b, 0, samples);
    for (int iteration = 0; iteration < 2; ++iteration) {
      Doubles y = x;
      for (Index k = 0; k + 3 < samples; ++k) {
        const double row = 2 * step * (x[k + 3] - 3 * x[k + 2] + 3 * x[k + 1] - x[k]);
        for (int j = 0; j < 4; ++j) y[k + j] -= std::array{-1, 3, -3, 1}[j] * row;
      }
      for (Index k = 0; k < samples; ++k) {
        x[k] = job.b[k] + (y[k] - job.b[k]) / (1 + 2 * step / job.shape.signals);
      }
    }
    EXPECT_LE(distance(part(run(job).x, job.b.size() - samples, samples), x), 1e-13) << samples;
  }
}

TEST_P(Iterative, MomentumAndAWarmStartSaveIterations) {
  Job job({1, 2, 32});
  job.lambda = {4};
  job.method = fb;
  const Index plain = run(job).iterations[0];
  job.method = fista;
  const Result accelerated = run(job);
  EXPECT_LT(2 * accelerated.iterations[0], plain);
  job.start = accelerated.x;
  EXPECT_EQ(run(job).iterations[0], 0);
}

TEST_P(Iterative, SolvesWithAnOperatorForEachSignal) {
  Job job({1, 3, 12});
  job.lambda = {2e-7};
  oracle::Problem problem = dense(job);
  // Dense, with both signs, and with fewer and more rows than columns.
  std::array<Doubles, 3> values;
  std::array<std::vector<Index>, 3> offsets, indices;
  for (int i = 0; i < 3; ++i) {
    const Index rows = std::array{5, 12, 40}[i];
    values[i] = uniform(rows * 12, -700, 1000, i);
    for (Index row = 0; row <= rows; ++row) offsets[i].push_back(row * 12);
    for (Index entry = 0; entry < rows * 12; ++entry) indices[i].push_back(entry % 12);
    job.operators.push_back({rows, 12, offsets[i], indices[i], values[i]});
    problem.grams[i] = oracle::gram(rows_of(values[i], {1, rows, 12}));
  }
  for (const DenoiseMethod method : {automatic, fb}) {
    job.method = method;
    const Result result = run(job);
    const auto bound = problem.lower_bound(rows_of(result.x, job.shape));
    expect_certified(problem, job, result, static_cast<double>(bound));
  }
}

TEST_P(Iterative, FloatsOfAnySizeOnlyScaleTheResult) {
  Job job({1, 2, 20});
  job.lambda = {0.1};
  job.method = fista;
  job.single = true;
  const Result plain = run(job);
  for (const double scale : {0x1p-90, 0x1p100}) {
    Job scaled = job;
    for (double& value : scaled.b) value *= scale;
    Result result = run(scaled);
    for (double& value : result.x) value /= scale;
    EXPECT_EQ(result.x, plain.x);
    EXPECT_EQ(result.objective[0], plain.objective[0] * scale * scale);
  }
}

}  // namespace
}  // namespace batchprox::test
