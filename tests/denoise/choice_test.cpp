// What denoising with no λ promises on each back end. harm_test.cpp judges how well it smooths.
#include "job.hpp"

namespace batchprox::test {
namespace {

ON_EACH_BACKEND(Choosing);

// A slow wave with a step in its middle, and white noise.
struct Stepped {
  explicit Stepped(Index samples, double sigma = 0.1) : job({1, 1, samples}) {
    const Doubles white = gaussian(samples, 4);
    for (Index k = 0; k < samples; ++k) {
      truth.push_back(std::sin(k / 50.0) + (2 * k > samples ? 5 : 0));
      job.b[k] = truth[k] + sigma * white[k];
    }
  }

  // Over the samples that are not gaps, and over the error of the data.
  [[nodiscard]] double error(const Doubles& x) const {
    double after = 0;
    double before = 0;
    for (std::size_t k = 0; k < truth.size(); ++k) {
      if (std::isnan(job.b[k])) continue;
      after += std::pow(x[k] - truth[k], 2);
      before += std::pow(job.b[k] - truth[k], 2);
    }
    return std::sqrt(after / before);
  }

  Job job;
  Doubles truth;
};

TEST_P(Choosing, TheChosenWeightsRepeatTheResultBeforeItsClamp) {
  for (const int order : {1, 2, 3}) {
    Job job = Stepped(70).job;
    job.order = order;
    job.single = order == 2;
    if (order > 1) job.time = uneven_time(70, 1e9);
    if (order > 1) job.sample_weights = uniform(70, 0.1, 3);
    job.b[9] = NAN;
    job.b[20] = -10;
    // The fill continues the last samples' rise beyond the range of the data.
    for (Index k = 60; k < 70; ++k) job.b[k] = k < 66 ? job.b[k] + 3.0 * (k - 60) : NAN;
    const double high = job.single ? static_cast<float>(job.b[65]) : job.b[65];
    const Result chosen = run(job);
    EXPECT_EQ(chosen.sample_weights[9], 0);

    job.lambda = chosen.lambda;
    job.sample_weights = chosen.sample_weights;
    Result repeated = run(job);
    EXPECT_EQ(repeated.objective, chosen.objective);
    if (order > 1) {
      EXPECT_GT(repeated.x.back(), high);
    }
    for (double& value : repeated.x) value = std::min(value, high);
    EXPECT_EQ(repeated.x, chosen.x);
  }
}

TEST_P(Choosing, EachSignalIsAsIfAloneAndOnlyAFaultyOneFails) {
  constexpr Index n = 45;
  Job job({2, 3, n});
  job.in_place = true;
  for (Index k = 0; k < n; ++k) job.b[k] *= 1e-6;
  job.b[4 * n + 7] = INFINITY;
  const Result together = run(job);
  EXPECT_EQ(together.status, (std::vector{Status::ok, Status::not_finite}));
  EXPECT_EQ(together.converged, (std::vector<std::uint8_t>{1, 0}));
  double objective = 0;
  for (const Index i : {0, 1, 2, 3, 5}) {
    Job one({1, 1, n});
    one.b = part(job.b, n * i, n);
    const Result alone = run(one);
    EXPECT_EQ(alone.x, part(together.x, n * i, n));
    EXPECT_EQ(alone.removed[0], together.removed[i]);
    EXPECT_NEAR(alone.removed[0] / rms_distance(alone.x, one.b), 1, 1e-12);
    objective += i < 3 ? alone.objective[0] : 0;
  }
  EXPECT_EQ(together.objective[0], objective);
  for (const Doubles& values : {together.x, together.sample_weights}) {
    for (const double value : part(values, 4 * n, n)) EXPECT_TRUE(std::isnan(value));
  }
}

TEST_P(Choosing, TheUnitsOfDataTimeAndWeightsDoNotMatter) {
  Job job = Stepped(90).job;
  job.time = uneven_time(90, 1);
  job.sample_weights = uniform(90, 0.1, 3);
  const Doubles plain = run(job).x;
  for (const double scale : {0x1p-300, 0x1p300}) {
    Job scaled = job;
    for (double& value : scaled.b) value *= scale;
    for (double& time : scaled.time) time *= -0x1p30;
    for (double& weight : scaled.sample_weights) weight *= 0x1p-20;
    Doubles x = run(scaled).x;
    for (double& value : x) value /= scale;
    EXPECT_LE(distance(x, plain), 1e-12);
  }
}

TEST_P(Choosing, GapsUnevenTimeAndWeightsStillGiveTheNoiseLevel) {
  constexpr Index n = 600;
  const Doubles chance = uniform(n, 0, 1);
  Stepped plain(n), gaps(n), sparse(n), timed(n), weighted(n);
  weighted.job.sample_weights = uniform(n, 0.2, 2);
  timed.job.time = uneven_time(n, 1);
  for (Index k = 0; k < n; ++k) {
    const double noise = plain.job.b[k] - plain.truth[k];
    if (chance[k] < 0.3 || (k > 100 && k < 160)) gaps.job.b[k] = NAN;
    if (k % 3 != 0) sparse.job.b[k] = NAN;
    weighted.job.b[k] = plain.truth[k] + noise / std::sqrt(weighted.job.sample_weights[k]);
    timed.truth[k] = std::sin(timed.job.time[k] / 50);
    timed.job.b[k] = timed.truth[k] + noise;
  }
  for (const Stepped& signal : {plain, gaps, sparse, timed, weighted}) {
    const Result result = run(signal.job);
    EXPECT_NEAR(result.noise[0], 0.1, 0.015);
    EXPECT_LE(signal.error(result.x), 0.55);
  }
}

TEST_P(Choosing, AnEventThatIsSampledFasterIsKept) {
  Stepped signal(300, 0.01);
  for (Index k = 0; k < 300; ++k) {
    const Index within = std::clamp<Index>(k - 40, 0, 60);
    signal.job.time.push_back(k - within + within / 1000.0);
    signal.truth[k] += std::sin(within / 5.0);
    signal.job.b[k] += std::sin(within / 5.0);
  }
  EXPECT_LE(signal.error(run(signal.job).x), 0.7);
}

TEST_P(Choosing, AKnownNoiseLevelReplacesTheEstimate) {
  Stepped signal(200);
  signal.job.noise = {0.1};
  const Result right = run(signal.job);
  EXPECT_NEAR(right.noise[0], 0.1, 1e-12);
  EXPECT_LE(signal.error(right.x), 0.5);
  signal.job.noise = {1e-3};
  EXPECT_LE(run(signal.job).removed[0], 1e-3);
}

TEST_P(Choosing, AWeeklyPatternSurvivesMissingDays) {
  constexpr std::array week{9.0, 10.0, 7.0, 9.5, 8.0, 3.0, 2.0};
  constexpr Index n = 250;
  const Doubles chance = uniform(n, 0, 1);
  const Doubles white = gaussian(n, 1);
  Job gaps({1, 1, n}), timed({1, 1, 0}), workdays({1, 1, 0});
  for (Index k = 0; k < n; ++k) {
    const double value = week[k % 7] + 0.05 * white[k];
    gaps.b[k] = chance[k] < 0.08 ? NAN : value;
    for (Job* const job : {&timed, &workdays}) {
      if (job == &timed ? chance[k] < 0.08 : k % 7 >= 5) continue;
      job->b.push_back(value);
      job->time.push_back(static_cast<double>(k));
      ++job->shape.samples;
    }
  }
  for (const Job& job : {gaps, timed, workdays}) EXPECT_LE(run(job).removed[0], 0.02);
}

TEST_P(Choosing, ACleanSignalAndOneOfFewSamplesComeBack) {
  Job pulses({1, 1, 150});
  for (Index k = 0; k < 150; ++k) pulses.b[k] = k % 50 < 4 ? 2000 : 0;
  EXPECT_LE(distance(run(pulses).x, pulses.b), 1e-9);
  for (const Index samples : {3, 6}) {
    const Job few({1, 1, samples});
    EXPECT_LE(distance(run(few).x, few.b), 1e-12);
  }
}

TEST(ChoosingOnCpu, AGlitchOfAnySizeIsKeptAndTheRestIsSmoothed) {
  for (const double glitch : {10.0, 1e4, 1e12}) {
    Stepped signal(20'000);
    signal.truth[3000] += glitch;
    signal.job.b[3000] += glitch;
    const Doubles x = signal.job.run(Cpu{}).x;
    EXPECT_NEAR(x[3000], signal.job.b[3000], 0.1);
    EXPECT_LE(signal.error(x), 0.3);
  }
}

}  // namespace
}  // namespace batchprox::test
