// What an iteration of each denoising method costs on the CPU, in proxes of the same batch.
#include <benchmark/benchmark.h>

#include <algorithm>
#include <cmath>
#include <ctime>
#include <random>
#include <string>
#include <vector>

#include "batchprox/denoise.hpp"
#include "batchprox/prox.hpp"

namespace {

namespace bp = batchprox;

// Both sides run on one thread, so processor time serves, which other programs disturb less.
constexpr bp::Cpu one_thread{.threads = 1};

template <class Work>
double seconds(const Work& work) {
  const std::clock_t start = std::clock();
  work();
  return static_cast<double>(std::clock() - start) / CLOCKS_PER_SEC;
}

template <class T>
std::vector<T> noisy_sines(bp::Index count) {
  std::vector<T> values(count);
  std::minstd_rand random;
  std::uniform_real_distribution<T> noise(-1, 1);
  for (bp::Index k = 0; k < count; ++k) values[k] = std::sin(0.03 * k) + noise(random) / 4;
  return values;
}

// An iterative method must reach the objective of `direct`, within their gaps.
template <class T>
bool agrees(bp::DenoiseMethod method, bp::SignalShape shape, const std::vector<T>& b) {
  shape.problems = 1;
  std::vector<T> x(shape.total_values());
  const auto objective = [&](bp::DenoiseMethod by) {
    double value = 0;
    bp::denoise<T>(one_thread, {.lambda = 0.01}, shape, {b.data(), shape.total_values()}, x,
                   {.method = by, .tolerance = 1e-4, .objective = {&value, 1}});
    return value;
  };
  const bool direct = method == bp::DenoiseMethod::direct;
  return std::abs(objective(direct ? bp::DenoiseMethod::fista : method) /
                      objective(bp::DenoiseMethod::direct) -
                  1) <= 2e-4;
}

// Set-up and certificates count towards the iterations' cost. Each side has its best time.
template <class T>
void iteration(benchmark::State& state, bp::DenoiseMethod method, bp::SignalShape shape) {
  const std::vector<T> b = noisy_sines<T>(shape.total_values());
  if (!agrees(method, shape, b)) return state.SkipWithError("the methods disagree");
  std::vector<T> x(b.size());
  std::vector<bp::Index> counts(shape.problems);
  const bool direct = method == bp::DenoiseMethod::direct;
  const bp::DenoiseOptions<T> options{
      .method = method, .tolerance = direct ? 1e-8 : 0, .max_iterations = 96, .iterations = counts};
  const auto prox = [&] {
    bp::prox(one_thread, bp::SqL2Inf<T>{.step = 0.5},
             {shape.problems, shape.signals, shape.samples}, b, x);
  };
  double solving = INFINITY;
  double one_prox = INFINITY;
  for ([[maybe_unused]] auto round : state) {
    const double took =
        seconds([&] { bp::denoise<T>(one_thread, {.lambda = 100}, shape, b, x, options); });
    state.SetIterationTime(took);
    solving = std::min(solving, took);
    for (int i = 0; i < 8; ++i) one_prox = std::min(one_prox, seconds(prox));
  }
  double mean_count = 0;
  for (const bp::Index count : counts) mean_count += static_cast<double>(count) / shape.problems;
  state.counters["steps"] = mean_count;
  state.counters["ns_per_sample_step"] = 1e9 * solving / mean_count / shape.total_values();
  state.counters["proxes_per_step"] = solving / mean_count / one_prox;
}

}  // namespace

int main(int argc, char** argv) {
  using enum bp::DenoiseMethod;
  for (const bp::DenoiseMethod method : {fb, fista, direct}) {
    for (const bp::SignalShape shape : {bp::SignalShape{4096, 4, 32},
                                        {150, 15, 256},
                                        {600, 15, 256},
                                        {1, 15, 10'000},
                                        {1, 4, 500'000}}) {
      const std::string name = std::string(bp::method_name(method)) + "/" +
                               std::to_string(shape.problems) + "x" +
                               std::to_string(shape.signals) + "x" + std::to_string(shape.samples);
      for (const bool single : {true, false}) {
        benchmark::RegisterBenchmark((name + (single ? "/float32" : "/float64")).c_str(),
                                     single ? iteration<float> : iteration<double>, method, shape)
            ->UseManualTime()
            ->Iterations(2)
            ->Unit(benchmark::kMillisecond);
      }
    }
  }
  benchmark::Initialize(&argc, argv);
  benchmark::RunSpecifiedBenchmarks();
}
