// The automatic smoothing must remove noise, and never leave a signal further from the truth.
#include <cstdlib>
#include <filesystem>
#include <fstream>
#include <functional>
#include <numbers>
#include <string>

#include "job.hpp"

namespace batchprox::test {
namespace {

constexpr Index samples = 1000;
constexpr int seeds = 7;
constexpr double turn = 2 * std::numbers::pi;

using Curve = std::function<Doubles(unsigned seed)>;

struct Family {
  const char* name;
  Curve make;
};

Doubles tabulate(const std::function<double(double)>& at) {
  Doubles values(samples);
  for (Index k = 0; k < samples; ++k) values[k] = at(static_cast<double>(k));
  return values;
}

double bump(double distance, double width) { return std::exp(-std::pow(distance / width, 2) / 2); }

// Beats with P, Q, R, S and T waves, at `rate` samples a second.
Curve ecg(double rate, double wander) {
  return [=](unsigned seed) {
    const Doubles jitter = uniform(12, -0.05, 0.05, seed);
    return tabulate([&](double k) {
      const double beat = std::floor(k / rate / 0.8);
      const double t = k / rate - 0.8 * beat - 0.33 + jitter[static_cast<int>(beat)];
      return 0.15 * bump(t + 0.18, 0.025) - 0.12 * bump(t + 0.03, 0.01) + bump(t, 0.011) -
             0.22 * bump(t - 0.03, 0.01) + 0.3 * bump(t - 0.25, 0.04) +
             wander * std::sin(seed + turn * 0.3 * k / rate);
    });
  };
}

// Several features of random place and height. `shape` takes the distance from one.
Curve features(int count, const std::function<double(double)>& shape) {
  return [=](unsigned seed) {
    const Doubles place = uniform(count, 0, samples, seed);
    const Doubles height = uniform(count, 0.3, 1, seed + 100);
    return tabulate([&](double k) {
      double sum = 0.5 * std::sin(3 * k / samples);
      for (int i = 0; i < count; ++i) sum += height[i] * shape(k - place[i]);
      return sum;
    });
  };
}

Curve season(double period) {
  return [=](unsigned seed) {
    return tabulate([&](double k) {
      const double phase = seed + turn * k / period;
      return 4 * k / samples + 0.3 * std::sin(phase) + 0.08 * std::sin(2 * phase);
    });
  };
}

Doubles smooth_curve(unsigned seed) {
  return tabulate([&](double k) { return std::sin(seed + k / 60); });
}

Curve correlated(double memory) {
  return [=](unsigned seed) {
    Doubles noise = gaussian(samples, seed);
    for (Index k = 1; k < samples; ++k) noise[k] += memory * noise[k - 1];
    return noise;
  };
}

Doubles growing(unsigned seed) {
  Doubles noise = gaussian(samples, seed);
  for (Index k = 0; k < samples; ++k) noise[k] *= std::exp(3.0 * k / samples);
  return noise;
}

Doubles heavy_tailed(unsigned seed) {
  Doubles noise = gaussian(samples, seed);
  const Doubles spread = gaussian(samples, seed + 1);
  for (Index k = 0; k < samples; ++k) noise[k] *= std::exp(0.7 * spread[k]);
  return noise;
}

Doubles weekly(unsigned seed) {
  constexpr std::array week{0.9, 1.0, 1.0, 0.95, 0.8, 0.3, 0.2};
  return tabulate([&](double k) { return week[(seed + static_cast<unsigned>(k)) % 7] + k / 2000; });
}

Curve hum(double frequency) {
  return [=](unsigned seed) {
    Doubles noise = gaussian(samples, seed);
    for (Index k = 0; k < samples; ++k) noise[k] += 5 * std::sin(seed + turn * frequency * k);
    return noise;
  };
}

// The median over seeds of the result's error, divided by the noise put in. With no λ it is chosen.
double median_error(const Curve& signal, const Curve& noise, double level, int order,
                    const Doubles& lambda = {}) {
  Job job({seeds, 1, 0});
  job.shape.samples = samples;
  job.order = order;
  job.lambda = lambda;
  std::vector<Doubles> truths;
  for (unsigned seed = 0; seed < seeds; ++seed) {
    truths.push_back(signal(seed));
    const Doubles added = noise(1000 + seed);
    const double scale = level / rms_distance(added, Doubles(samples, 0));
    for (Index k = 0; k < samples; ++k) job.b.push_back(truths.back()[k] + scale * added[k]);
  }
  const Doubles x = job.run(Cpu{1}).x;
  Doubles errors;
  for (Index i = 0; i < seeds; ++i) {
    errors.push_back(rms_distance(part(x, i * samples, samples), truths[i]) / level);
    if (std::isnan(errors.back())) return NAN;
  }
  std::sort(errors.begin(), errors.end());
  return errors[seeds / 2];
}

TEST(HarmOnCpu, NoFamilyEndsWorseThanItCame) {
  const std::vector<Family> signals{
      {"ECG", ecg(250, 0)},
      {"ECG with wander", ecg(125, 0.5)},
      {"fast ECG with wander", ecg(360, 0.5)},
      {"narrow peaks", features(8, [](double d) { return bump(d, 1); })},
      {"peaks", features(8, [](double d) { return bump(d, 4); })},
      {"steps", features(8, [](double d) { return d > 0 ? 1 : 0; })},
      {"burst", features(1, [](double d) { return bump(d, 40) * std::sin(d / 2); })},
      {"quarters", season(4)},
      {"days", weekly},
      {"months", season(12)},
      {"weeks", season(52)},
      {"smooth", smooth_curve}};
  const std::vector<Family> noises{{"white", correlated(0)}, {"correlated", correlated(0.8)},
                                   {"growing", growing},     {"heavy tails", heavy_tailed},
                                   {"hum", hum(0.139)},      {"fast hum", hum(0.4)}};
  for (const Family& signal : signals) {
    for (const Family& noise : noises) {
      for (const double level : {1e-5, 0.005, 0.03, 0.1}) {
        EXPECT_LE(median_error(signal.make, noise.make, level, 2), 1.05)
            << signal.name << ", " << noise.name << ", " << level;
      }
    }
    for (const int order : {1, 3}) {
      EXPECT_LE(median_error(signal.make, correlated(0.5), 0.02, order), 1.05)
          << signal.name << ", order " << order;
    }
  }
}

TEST(HarmOnCpu, WhiteNoiseEndsNearOrBelowThatOfTheBestLambda) {
  const auto over_best = [](const Curve& signal, double level) {
    double best = INFINITY;
    for (int power = -8; power <= 26; ++power) {
      best = std::min(best, median_error(signal, correlated(0), level, 2, {std::ldexp(1, power)}));
    }
    return median_error(signal, correlated(0), level, 2) / best;
  };
  for (const double level : {0.01, 0.05}) {
    EXPECT_LE(over_best(ecg(250, 0), level), 0.85);
    EXPECT_LE(over_best(features(8, [](double d) { return bump(d, 2); }), level), 0.85);
    EXPECT_LE(over_best(features(8, [](double d) { return d > 0 ? 1 : 0; }), level), 0.85);
    EXPECT_LE(over_best(smooth_curve, level), 1.5);
  }
}

TEST(HarmOnCpu, TallPulsesAreNotNoiseWhereTheyCrowd) {
  const Curve pulses = features(20, [](double d) { return d > 0 && d < 5 ? 1 : 0; });
  for (const Curve& noise : {correlated(0), Curve(heavy_tailed), hum(0.139), hum(0.4)}) {
    for (const double level : {1e-5, 0.005}) EXPECT_LE(median_error(pulses, noise, level, 2), 1.05);
  }
}

TEST(HarmOnCpu, NoiseThatGrowsIsRemovedToo) {
  EXPECT_LE(median_error(smooth_curve, growing, 0.1, 2), 0.3);
}

// One column of a table of numbers with a header, counted from 0. It is empty if there is no file.
Doubles read_column(const std::filesystem::path& path, int column) {
  std::ifstream file(path);
  Doubles values;
  std::string line;
  std::getline(file, line);
  while (std::getline(file, line)) {
    std::size_t start = 0;
    for (int i = 0; i < column; ++i) start = line.find(',', start) + 1;
    values.push_back(std::stod(line.substr(start)));
  }
  return values;
}

Result denoised(const Doubles& signal) {
  Job job({1, 1, 0});
  job.shape.samples = std::ssize(signal);
  job.b = signal;
  return job.run(Cpu{});
}

double range(const Doubles& values) {
  const auto [low, high] = std::minmax_element(values.begin(), values.end());
  return *high - *low;
}

TEST(HarmOnCpu, ShortCleanSignalsGetTheBenefitOfTheDoubt) {
  for (const Index length : {4, 9, 30, 60}) {
    Doubles wave(length);
    for (Index k = 0; k < length; ++k) wave[k] = std::sin(k / 2.0);
    const Result result = denoised(wave);
    EXPECT_LE(result.removed[0], 0.02) << length;
  }
}

TEST(HarmOnCpu, BeatsOnADriftStay) {
  const Doubles b = read_column(SIGNAL_FILES "/beats_on_drift.csv", 0);
  ASSERT_EQ(b.size(), 400);
  const Result result = denoised(b);
  EXPECT_LE(result.removed[0], 0.015);
  EXPECT_GE(range(result.x), 0.95 * range(b));
}

TEST(HarmOnCpu, ASeasonOnATrendStays) {
  const Result result = denoised(read_column(SIGNAL_FILES "/trend_and_season.csv", 0));
  // Its noise is 0.2, most of which lies too near the season to be removed.
  EXPECT_GE(result.removed[0], 0.05);
  EXPECT_LE(result.removed[0], 0.2);
}

// The curves are those that the files were made from.
TEST(HarmOnCpu, AStepOrAChangeInTheNoiseStopsNoSmoothing) {
  const auto error = [](const char* name, const std::function<double(double)>& curve) {
    const Doubles b = read_column(std::filesystem::path(SIGNAL_FILES) / name, 1);
    const Doubles truth = part(tabulate(curve), 0, std::ssize(b));
    return rms_distance(denoised(b).x, truth) / rms_distance(b, truth);
  };
  EXPECT_LE(
      error("one_step.csv", [](double k) { return 20 + 3 * std::sin(k / 25) + (k > 120 ? 8 : 0); }),
      0.42);
  EXPECT_LE(error("noise_grows.csv", [](double k) { return std::sin(k / 40); }), 0.2);
  EXPECT_LE(error("solar_zero_at_night.csv",
                  [](double k) { return std::max(0.0, 600 * std::sin(turn * (k - 24) / 96)); }),
            0.45);
}

// Their noise is about 0.01 and 0.3. These limits keep the errors within 1.1 and 2 times that.
TEST(HarmOnCpu, SignalsThatWanderAreNotNoise) {
  EXPECT_LE(denoised(read_column(SIGNAL_FILES "/clean_wander.csv", 1)).removed[0], 0.001);
  EXPECT_LE(denoised(read_column(SIGNAL_FILES "/rhythm_on_drift.csv", 0)).removed[0], 0.3);
}

class RecordingsOnCpu : public testing::Test {
 protected:
  void SetUp() override {
    const char* const data = std::getenv("BATCHPROX_DATA");
    if (data == nullptr) GTEST_SKIP() << "BATCHPROX_DATA is not set";
    folder = std::filesystem::path(data) / "signals";
  }

  std::filesystem::path folder;
};

TEST_F(RecordingsOnCpu, ARamanPeakKeepsItsHeight) {
  const Doubles x = denoised(read_column(folder / "raman_hdpe.csv", 1)).x;
  EXPECT_GT(*std::max_element(x.begin(), x.end()), 730);
}

TEST_F(RecordingsOnCpu, AnEcgWithWanderKeepsItsRangeInEveryWindow) {
  // The file ends with two leads of a minute at 360 Hz, in float32.
  constexpr Index length = 21600;
  constexpr Index window = 2048;
  std::vector<float> leads(2 * length);
  const auto bytes = static_cast<std::streamoff>(leads.size() * sizeof(float));
  std::ifstream file(folder / "ecg_mitbih.npy", std::ios::binary);
  ASSERT_TRUE(file.seekg(-bytes, std::ios::end).read(reinterpret_cast<char*>(leads.data()), bytes));
  for (Index lead = 0; lead < 2; ++lead) {
    Doubles b(length);
    for (Index k = 0; k < length; ++k) {
      b[k] = leads[lead * length + k] + 0.3 * std::sin(turn * 0.3 * k / 360);
    }
    const Doubles whole = denoised(b).x;
    for (Index first = 0; first + window <= length; first += window) {
      const Doubles before = part(b, first, window);
      EXPECT_GE(range(part(whole, first, window)), 0.9 * range(before));
      EXPECT_GE(range(denoised(before).x), 0.9 * range(before));
    }
  }
}

}  // namespace
}  // namespace batchprox::test
