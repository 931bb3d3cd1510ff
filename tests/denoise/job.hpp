// A denoising call as plain vectors, which a test can run on any back end.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <optional>
#include <random>

#include "batchprox/denoise.hpp"
#include "support/support.hpp"

namespace batchprox::test {

using Doubles = std::vector<double>;

inline constexpr std::array every_method{DenoiseMethod::direct, DenoiseMethod::fb,
                                         DenoiseMethod::fista};

struct Result {
  Doubles x, objective, gap, lambda, weights;
  std::vector<Index> iterations;
  std::vector<std::uint8_t> converged;
  std::vector<Status> status;
  Doubles removed, noise;
  std::vector<std::uint8_t> skipped;
  Doubles sample_weights;
};

struct Job {
  // Sines of several sizes, with white noise.
  explicit Job(SignalShape of_shape, unsigned seed = 1) : shape(of_shape) {
    std::mt19937 random(seed);
    std::normal_distribution<double> normal;
    for (Index i = 0; i < shape.total_signals(); ++i) {
      const double phase = normal(random);
      for (Index k = 0; k < shape.samples; ++k) {
        const double wave = std::sin(phase + 9.0 * k / shape.samples);
        b.push_back(static_cast<float>((1 + i % 3) * (wave + 0.2 * normal(random))));
      }
    }
  }

  [[nodiscard]] Result run(const Backend& backend) const {
    return single ? run_as<float>(backend) : run_as<double>(backend);
  }

  SignalShape shape;
  Doubles b, lambda, weights, noise, time, sample_weights, start;
  std::vector<SparseMatrix> operators;
  int order = 2;
  DenoiseMethod method = DenoiseMethod::automatic;
  std::optional<double> tolerance;
  std::optional<Index> max_iterations;
  Progress progress;
  bool single = false;
  bool in_place = false;
  bool skip_empty = false;

 private:
  template <class T>
  [[nodiscard]] Result run_as(const Backend& backend) const {
    const bool gpu = std::holds_alternative<Cuda>(backend);
    const auto data = [&](const Doubles& v) { return Mirror<T>(gpu, {v.begin(), v.end()}); };
    const auto room = [&]<class E>(Index size, E /*type*/) {
      return Mirror(gpu, std::vector<E>(size));
    };
    Mirror<T> in = data(b), guess = data(start), w = data(sample_weights), x = data(b);
    Mirror<double> given_lambda(gpu, lambda), given_weights(gpu, weights), sigma(gpu, noise);
    auto objective = room(shape.problems, 0.0), gap = room(shape.problems, 0.0);
    auto used_lambda = room(shape.problems, 0.0), used_weights = room(shape.total_signals(), 0.0);
    auto iterations = room(shape.problems, Index{});
    auto converged = room(shape.problems, std::uint8_t{});
    auto status = room(shape.problems, Status::overflow);
    auto removed = room(shape.total_signals(), 0.0);
    auto used_noise = room(shape.total_signals(), 0.0);
    auto chosen = room(lambda.empty() ? std::ssize(b) : 0, T{});
    auto skipped = room(shape.total_signals(), std::uint8_t{});

    DenoiseModel<T> model{.weights = given_weights,
                          .noise = sigma,
                          .order = order,
                          .time = time,
                          .operators = operators,
                          .sample_weights = w};
    if (!lambda.empty()) model.lambda = given_lambda;
    denoise(
        backend, model, shape, in_place ? x : in, x,
        {method, tolerance, max_iterations, guess, progress, objective, gap, iterations, converged,
         status, used_lambda, used_weights, removed, used_noise, skipped, chosen, skip_empty});
    const auto widened = [](const std::vector<T>& v) { return Doubles(v.begin(), v.end()); };
    return {widened(x.get()),   objective.get(),  gap.get(),       used_lambda.get(),
            used_weights.get(), iterations.get(), converged.get(), status.get(),
            removed.get(),      used_noise.get(), skipped.get(),   widened(chosen.get())};
  }
};

inline Doubles uniform(Index count, double low, double high, unsigned seed = 2) {
  std::mt19937 random(seed);
  Doubles values(count);
  for (double& value : values) value = std::uniform_real_distribution(low, high)(random);
  return values;
}

inline Doubles gaussian(Index count, unsigned seed) {
  std::mt19937 random(seed);
  std::normal_distribution<double> normal;
  Doubles values(count);
  for (double& value : values) value = normal(random);
  return values;
}

inline Doubles uneven_time(Index count, double unit) {
  Doubles time = uniform(count, 0.3 * unit, 2 * unit);
  for (Index k = 1; k < count; ++k) time[k] += time[k - 1];
  return time;
}

inline Doubles part(const Doubles& values, Index first, Index count) {
  return {values.begin() + first, values.begin() + first + count};
}

// The largest difference, or NaN if there is one.
template <class A, class B>
double distance(const A& a, const B& b) {
  double largest = a.size() == b.size() ? 0 : NAN;
  for (std::size_t i = 0; i < a.size() && !std::isnan(largest); ++i) {
    const auto difference = static_cast<double>(std::abs(a[i] - b[i]));
    if (!(difference <= largest)) largest = difference;
  }
  return largest;
}

inline double rms_distance(const Doubles& a, const Doubles& b) {
  double sum = 0;
  for (std::size_t i = 0; i < a.size(); ++i) sum += (a[i] - b[i]) * (a[i] - b[i]);
  return std::sqrt(sum / a.size());
}

// Runs each test on the CPU, and as "Cuda" on a GPU.
class OnEachBackend : public testing::TestWithParam<bool> {
 protected:
  void SetUp() override {
    if (on_gpu()) {
      SKIP_WITHOUT_GPU();
    }
  }
  static bool on_gpu() { return GetParam(); }
  static Result run(const Job& job) { return job.run(on_gpu() ? Backend{Cuda{}} : Backend{Cpu{}}); }
};

// NOLINTBEGIN(bugprone-macro-parentheses): the argument is a name to declare.
#define ON_EACH_BACKEND(Suite)                       \
  class Suite : public OnEachBackend {};             \
  INSTANTIATE_TEST_SUITE_P(, Suite, testing::Bool(), \
                           [](const auto& test) { return test.param ? "Cuda" : "Cpu"; })
// NOLINTEND(bugprone-macro-parentheses)

}  // namespace batchprox::test
