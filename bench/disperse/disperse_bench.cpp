// Starts per second of the search with its polish, and whole planar solves with their proof.
#include <benchmark/benchmark.h>

#include <algorithm>
#include <cmath>
#include <random>

#include "batchprox/device.hpp"
#include "batchprox/disperse.hpp"

namespace {

namespace bp = batchprox;

struct Instance {
  Instance(bp::Index points, bp::Index dim)
      : coordinates(points * dim), weights(points), sets{1, points, dim, coordinates, weights} {
    std::mt19937 random(1);
    for (double& value : coordinates) value = std::uniform_real_distribution(-1.0, 1.0)(random);
    for (double& weight : weights) weight = std::uniform_real_distribution(0.5, 2.0)(random);
  }

  // Whether the point is in the box, and has the objective that is claimed for it.
  [[nodiscard]] bool confirms(const bp::Dispersion& result) const {
    double least = HUGE_VAL;
    for (bp::Index i = 0; i < sets.points; ++i) {
      double squared = 0;
      for (bp::Index k = 0; k < sets.dim; ++k) {
        squared += std::pow(result.x[k] - coordinates[i * sets.dim + k], 2);
      }
      least = std::min(least, weights[i] * squared);
    }
    return std::abs(least - result.objective) <= 1e-12 * least &&
           std::all_of(result.x.begin(), result.x.end(), [](double x) { return std::abs(x) <= 1; });
  }

  std::vector<double> coordinates, weights;
  bp::PointSets<double> sets;
};

const bp::Box box{{-1}, {1}};

// A GPU call waits for its kernel, so the wall clock times it.
void search(benchmark::State& state, bool on_gpu) {
  if (on_gpu && bp::device_count() == 0) return state.SkipWithError("no GPU");
  const Instance instance(state.range(0), state.range(1));
  const bp::Backend backend = on_gpu ? bp::Backend(bp::Staged{}) : bp::Cpu{1};
  const bp::Index starts = on_gpu ? 65536 : 2048;
  const auto solve = [&] {
    return bp::disperse(backend, instance.sets, box, {.starts = starts, .max_cells = 0})[0];
  };
  if (!instance.confirms(solve())) return state.SkipWithError("wrong answer");
  while (state.KeepRunning()) benchmark::DoNotOptimize(solve());
  state.counters["starts/s"] = {static_cast<double>(starts),
                                benchmark::Counter::kIsIterationInvariantRate};
}

void certify(benchmark::State& state) {
  const Instance instance(state.range(0), state.range(1));
  const auto solve = [&] { return bp::disperse(bp::Cpu{}, instance.sets, box)[0]; };
  const bp::Dispersion result = solve();
  if (!instance.confirms(result) || !result.certified) return state.SkipWithError("wrong answer");
  while (state.KeepRunning()) benchmark::DoNotOptimize(solve());
  state.counters["cells"] = static_cast<double>(result.cells);
}

void in_real_time(benchmark::internal::Benchmark* benchmark) {
  benchmark->ArgNames({"points", "dim"})->UseRealTime()->Unit(benchmark::kMillisecond);
}

void search_shapes(benchmark::internal::Benchmark* benchmark) {
  benchmark->Apply(in_real_time)->ArgsProduct({{10, 100, 1000}, {2, 10, 50}});
}

BENCHMARK_CAPTURE(search, cpu_one_thread, false)->Apply(search_shapes);
BENCHMARK_CAPTURE(search, cuda, true)->Apply(search_shapes);
BENCHMARK(certify)
    ->Apply(in_real_time)
    ->ArgsProduct({{1000, 10'000, 100'000}, {2}})
    ->Args({1000, 10});

}  // namespace

BENCHMARK_MAIN();
