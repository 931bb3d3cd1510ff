// The automatic λ must not leave a signal further from the truth than it came.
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

Curve hum(double frequency) {
  return [=](unsigned seed) {
    Doubles noise = gaussian(samples, seed);
    for (Index k = 0; k < samples; ++k) noise[k] += 5 * std::sin(seed + turn * frequency * k);
    return noise;
  };
}

// The median over seeds of the result's error, divided by the noise put in.
double median_error(const Curve& signal, const Curve& noise, double level, int order) {
  Job job({seeds, 1, 0});
  job.shape.samples = samples;
  job.order = order;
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
      {"months", season(12)},
      {"weeks", season(52)},
      {"smooth", smooth_curve}};
  const std::vector<Family> noises{{"white", correlated(0)},
                                   {"correlated", correlated(0.8)},
                                   {"hum", hum(0.139)},
                                   {"fast hum", hum(0.4)}};
  for (const Family& signal : signals) {
    for (const Family& noise : noises) {
      for (const double level : {0.005, 0.1}) {
        EXPECT_LE(median_error(signal.make, noise.make, level, 2), 1.1)
            << signal.name << ", " << noise.name << ", " << level;
      }
    }
    for (const int order : {1, 3}) {
      EXPECT_LE(median_error(signal.make, correlated(0.5), 0.02, order), 1.1)
          << signal.name << ", order " << order;
    }
  }
}

TEST(HarmOnCpu, CautionStillRemovesNoise) {
  EXPECT_LE(median_error(smooth_curve, correlated(0), 0.1, 2), 0.25);
  EXPECT_LE(median_error(smooth_curve, correlated(0.6), 0.1, 2), 0.9);
  EXPECT_LE(median_error(ecg(360, 0.5), correlated(0), 0.1, 2), 0.7);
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
    EXPECT_EQ(result.held_back[0], 1) << length;
  }
}

TEST(HarmOnCpu, BeatsOnADriftStay) {
  const Doubles b = read_column(DENOISE_CASES "/beats_on_drift.csv", 0);
  ASSERT_EQ(b.size(), 400);
  const Result result = denoised(b);
  EXPECT_LE(result.removed[0], 0.015);
  EXPECT_GE(range(result.x), 0.95 * range(b));
  EXPECT_EQ(result.held_back[0], 1);
}

TEST(HarmOnCpu, ASeasonOnATrendStays) {
  const Result result = denoised(read_column(DENOISE_CASES "/trend_and_season.csv", 0));
  EXPECT_NEAR(result.removed[0], 0.2, 0.1);
  EXPECT_EQ(result.held_back[0], 1);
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
