#include "cli/bench/solvers.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <random>

#include "batchprox/denoise.hpp"
#include "batchprox/device.hpp"
#include "batchprox/disperse.hpp"
#include "workload/device.hpp"

namespace batchprox::cli::bench {
namespace {

// The solvers work on the host and wait for the GPU as they go, so the host's clock times them.
// The first run only warms up.
double best_wall_time(const Backend& backend, Index repeats, const std::function<void()>& solve) {
  const auto run = [&] {
    solve();
    if (std::holds_alternative<Cuda>(backend)) synchronize();
  };
  run();
  double best = HUGE_VAL;
  for (Index i = 0; i < repeats; ++i) best = std::min(best, workload::time_on_host(run));
  return best;
}

SolverRun run_denoise(const Backend& backend, Index repeats, const SignalShape& shape,
                      const DenoiseModel<float>& model, const DenoiseOptions<float>& options) {
  const auto clean = [](Index i) { return std::sin(static_cast<double>(i) / 32); };
  constexpr double noise = 0.2;
  std::mt19937_64 engine(1);
  std::normal_distribution<double> normal(0, noise);
  std::vector<float> b(shape.total_values());
  for (Index i = 0; i < std::ssize(b); ++i) b[i] = static_cast<float>(clean(i) + normal(engine));

  std::vector<float> x(b.size());
  const auto time = [&](View<const float> in, View<float> out) {
    return best_wall_time(backend, repeats,
                          [&] { denoise(backend, model, shape, in, out, options); });
  };
  double seconds = 0;
  if (std::holds_alternative<Cuda>(backend)) {
    DeviceBuffer<float> result(x);
    seconds = time(DeviceBuffer<float>(b), result);
    x = result.to_host();
  } else {
    seconds = time(b, x);
  }

  const auto error = [&](const std::vector<float>& values) {
    double sum = 0;
    for (Index i = 0; i < std::ssize(values); ++i) sum += std::pow(values[i] - clean(i), 2);
    return sum;
  };
  if (!(error(x) < error(b))) throw std::runtime_error("the result is no cleaner than the input");
  return {seconds, {x.begin(), x.end()}};
}

SolverCase denoise_case(std::string_view how, Index values, Index signals, Index most_samples,
                        const DenoiseModel<float>& model,
                        const DenoiseOptions<float>& options = {}) {
  const Index samples = std::clamp<Index>(values / signals, 32, most_samples);
  const SignalShape shape{std::max<Index>(values / (signals * samples), 1), signals, samples};
  return {.path = "denoise",
          .text = fmt::format("denoise {}x{}x{}, {}", shape.problems, signals, samples, how),
          .tolerance = 1e-3,
          .run = [=](const Backend& backend, Index repeats) {
            return run_denoise(backend, repeats, shape, model, options);
          }};
}

SolverRun run_disperse(const Backend& backend, Index repeats, PointSets<float> sets, Index starts) {
  std::mt19937_64 engine(1);
  std::uniform_real_distribution<float> uniform;
  std::vector<float> points(sets.points * sets.dim);
  for (float& coordinate : points) coordinate = uniform(engine);
  const bool on_gpu = std::holds_alternative<Cuda>(backend);
  const auto device_points = on_gpu ? DeviceBuffer<float>(points) : DeviceBuffer<float>();
  sets.coordinates = on_gpu ? View<const float>(device_points) : View<const float>(points);

  // The proof runs on the host whatever the back end, so it is left out.
  Dispersion found;
  const double seconds = best_wall_time(backend, repeats, [&] {
    found = disperse(backend, sets, Box{{0}, {1}}, {.starts = starts, .max_cells = 0}).front();
  });

  double nearest = HUGE_VAL;
  for (Index point = 0; point < sets.points; ++point) {
    double squares = 0;
    for (Index k = 0; k < sets.dim; ++k)
      squares += std::pow(found.x[k] - points[point * sets.dim + k], 2);
    nearest = std::min(nearest, squares);
  }
  if (!(std::abs(found.objective - nearest) <= 1e-9 * nearest))
    throw std::runtime_error("the objective is not that of the point");
  return {seconds, {std::log(found.objective)}};
}

SolverCase disperse_case(Index bytes, Index dim) {
  const PointSets<float> sets{.points = std::clamp<Index>(bytes / 256, 16, 1000), .dim = dim};
  const Index starts = std::max<Index>(bytes / 1024 / dim, 4);
  return {.path = "disperse",
          .text = fmt::format("disperse {} points of dim {}, {} starts", sets.points, dim, starts),
          // Rounding can send a start to another local maximum, so the best may differ a little.
          .tolerance = 0.02,
          .run = [=](const Backend& backend, Index repeats) {
            return run_disperse(backend, repeats, sets, starts);
          }};
}

}  // namespace

std::vector<SolverCase> solver_cases(Index bytes) {
  // A solver spends far longer on a value than a prox does, so it gets an eighth of the bytes.
  const Index values = bytes / 8 / Index{sizeof(float)};
  const DenoiseModel<float> given{.lambda = 100};
  return {denoise_case("lambda chosen", values, 1, 1024, {}),
          denoise_case("lambda given", values, 15, 256, given),
          denoise_case("one signal a problem, lambda given", values, 1, 65536, given),
          denoise_case("50 steps of fb", values, 15, 256, {.lambda = 1},
                       {.method = DenoiseMethod::fb, .tolerance = 0, .max_iterations = 50}),
          disperse_case(bytes, 8),
          disperse_case(bytes, 64)};
}

}  // namespace batchprox::cli::bench
