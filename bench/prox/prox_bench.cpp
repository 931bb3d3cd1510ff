// The prox beside a copy and beside other methods. Each benchmark checks its answers, then times
// the prox and its rival in turns, and reports the ratio of their best times.
#include <benchmark/benchmark.h>

#include <algorithm>
#include <array>
#include <memory>
#include <tuple>

#include "condat.hpp"
#include "cpu/parallel.hpp"
#include "plain_sort.hpp"
#include "workload/workload.hpp"

namespace batchprox::bench {
namespace {

using namespace workload;

constexpr Index beyond_cache = Index{160} << 20;
constexpr Index within_cache = Index{1} << 20;

template <class T>
using Rival = std::function<void(Workload<T>&)>;

struct Contest {
  std::string name;
  Case spec;
  Index bytes = beyond_cache;
  Method method = Method::automatic;
  Backend backend = Cpu{};
  int turns = 4;
};

// Making the data takes longer than the runs, so contests that differ only in the step share it.
template <class T>
Workload<T>& workload_for(const Contest& contest) {
  static std::unique_ptr<Workload<T>> work;
  static std::tuple<std::string, Input, Sharing, Index, std::size_t> made;
  const Case& spec = contest.spec;
  const decltype(made) wanted{spec.size.name(), spec.input, spec.weights, contest.bytes,
                              contest.backend.index()};
  if (wanted != made || contest.bytes != beyond_cache) {
    work.reset();
    work = std::make_unique<Workload<T>>(contest.backend, spec, contest.bytes);
    made = wanted;
  }
  work->spec = spec;
  return *work;
}

template <class T>
constexpr const char* type_name = std::is_same_v<T, float>     ? "/float32/"
                                  : std::is_same_v<T, double>  ? "/float64/"
                                  : std::is_same_v<T, Float16> ? "/float16/"
                                                               : "/bfloat16/";

// `answers` says whether the rival computes the prox too.
template <class T>
void add(const Contest& contest, const Rival<T>& rival, bool answers) {
  constexpr const char* inputs[] = {"normal", "uniform", "equal", "geometric"};
  constexpr const char* weights[] = {"unweighted", "shared", "own"};
  const Case& spec = contest.spec;
  char step[32];
  std::snprintf(step, sizeof step, "%g", spec.step);
  const std::string name = contest.name + type_name<T> + spec.size.name() + "/" +
                           weights[static_cast<int>(spec.weights)] + "/" +
                           inputs[static_cast<int>(spec.input)] + "/" + step;
  const auto run = [=](benchmark::State& state) {
    Workload<T>& work = workload_for<T>(contest);
    rival(work);
    if (answers) work.check();
    work.copy();
    work.prox(contest.method);
    work.check();
    double best = HUGE_VAL;
    double best_rival = HUGE_VAL;
    for ([[maybe_unused]] auto turn : state) {
      best_rival = std::min(best_rival, work.time([&] { rival(work); }));
      const double seconds = work.time([&] { work.prox(contest.method); });
      best = std::min(best, seconds);
      state.SetIterationTime(seconds);
    }
    state.counters["problems/s"] = static_cast<double>(work.shape.problems) / best;
    state.counters["GB/s"] = static_cast<double>(work.traffic()) / best / 1e9;
    // A rival that only copies x is charged for the prox's other inputs too.
    const double share =
        answers ? 1
                : static_cast<double>(work.traffic()) / static_cast<double>(work.copy_traffic());
    state.counters["ratio"] = best / (best_rival * share);
  };
  benchmark::RegisterBenchmark(name.c_str(), run)
      ->UseManualTime()
      ->Iterations(contest.turns)
      ->Unit(benchmark::kMillisecond);
}

// A rival that takes one problem at a time, on the same threads as the prox.
template <class T, class Solve>
Rival<T> each_problem(Solve solve) {
  return [=](Workload<T>& work) {
    const Index length = work.shape.blocks * work.shape.dim;
    cpu::parallel_for(Cpu{}, work.shape.problems, 32768 / length + 1, [&](Index first, Index last) {
      thread_local std::vector<T> list;
      list.resize(length);
      for (Index i = first; i < last; ++i)
        solve(work, &work.x[i * length], list.data(), &work.y[i * length]);
    });
  };
}

template <class T>
void add_copy_contests() {
  const Rival<T> copy = [](Workload<T>& work) { work.copy(); };
  for (const Size& size : grid) {
    for (const Sharing weights : {Sharing::none, size.ragged ? Sharing::own : Sharing::shared}) {
      for (const Input input : {Input::normal, Input::uniform, Input::equal}) {
        for (const double step : {1e-3, 0.5, 1e3})
          add({"copy", {size, input, weights, step}}, copy, false);
      }
    }
    if (!size.ragged) add({"copy", {size, Input::normal, Sharing::own}}, copy, false);
    add({.name = "copy-by-sort",
         .spec = {size},
         .bytes = beyond_cache / 4,
         .method = Method::sort,
         .turns = 1},
        copy, false);
    if (device_count() == 0) continue;
    add({"cuda-copy", {size}, beyond_cache, Method::newton, Cuda{}, 20}, copy, false);
    add({"cuda-copy-by-sort", {size}, beyond_cache, Method::sort, Cuda{}}, copy, false);
  }
  // Between the grid's shapes, and at the edges of the tiers.
  for (const Size size :
       {Size{3, 1}, {7, 1},     {11, 1},    {33, 1},  {384, 1},   {385, 1},   {450, 1}, {700, 1},
        {5000, 1},  {16384, 1}, {16385, 1}, {3, 5},   {21, 2},    {20, 7},    {400, 2}, {9, 15},
        {4, 16},    {12, 17},   {200, 16},  {33, 63}, {20000, 4}, {3, 100000}}) {
    add({"between", {size}}, copy, false);
    add({"between-weighted", {size, Input::normal, Sharing::shared}}, copy, false);
  }
}

// Data that could send a search astray, and layouts, each beside normal data of the same size. The
// first words are those that the two share.
void add_awkward_contests() {
  const std::array<std::string, 3> contests[] = {{"capped-simplex 4096x1 step=4", "outlier", ""},
                                                 {"capped-simplex 4096x1 step=4", "zipf", ""},
                                                 {"capped-simplex 128x1 step=8", "zipf", ""},
                                                 {"capped-simplex 4096x1 step=100", "zipf", ""},
                                                 {"capped-simplex 128x1 step=8", "causal", ""},
                                                 {"capped-simplex 128x1 step=8", "lower=-0.3", ""},
                                                 {"simplex", "1-20x1", "10x1"},
                                                 {"sq-l2inf", "1-200x1", "100x1"},
                                                 {"l21 1x3", "planar", ""},
                                                 {"l21 1x1000", "planar", ""},
                                                 {"simplex 100x1", "planar", ""}};
  std::vector<std::array<std::string, 3>> all(std::begin(contests), std::end(contests));
  for (const std::string shape : {" 4x1", " 16x1", " 128x1", " 4096x1", " 50257x1", " 64x8"}) {
    for (const char* words : {"scale=1e-12", "scale=1e25", "step=0", "nan"})
      all.push_back({"sq-l2inf" + shape, words, ""});
    all.push_back({"sq-l21" + shape, "step=0", ""});
    all.push_back({"l21-ball" + shape, "step=inf", ""});
    if (!shape.ends_with("x1")) continue;
    for (const char* words : {"masked", "least", "causal"})
      all.push_back({"simplex step=1" + shape, words, ""});
  }
  for (const auto& [shared, awkward, normal] : all) {
    const std::string start = shared + " ";
    const std::array cases{parse_case(start + awkward), parse_case(start + normal)};
    const auto run = [=](benchmark::State& state) {
      Workload<float> works[] = {{Cpu{.threads = 1}, cases[0], 16 << 20},
                                 {Cpu{.threads = 1}, cases[1], 16 << 20}};
      double best[] = {HUGE_VAL, HUGE_VAL};
      for ([[maybe_unused]] auto turn : state) {
        for (const int i : {0, 1})
          best[i] = std::min(best[i], works[i].time([&] { works[i].run(); }));
      }
      works[0].check(4096);
      state.counters["ratio"] = best[0] / best[1];
    };
    benchmark::RegisterBenchmark(("awkward/" + cases[0].text()).c_str(), run)->Iterations(5);
  }
}

// Beside the prox of as many float32 values.
template <class Half>
void add_half_contests() {
  for (const Size& size : grid) {
    const Rival<Half> as_float = [size](Workload<Half>& /*work*/) {
      const Contest same{"", {size}};
      workload_for<float>(same).prox(Method::automatic);
    };
    add({"over-float32", {size}, beyond_cache / 2}, as_float, false);
  }
}

template <class T>
void add_method_contests() {
  const auto plain = each_problem<T>([](const Workload<T>& work, const T* x, T* /*list*/, T* y) {
    plain_prox<T, T>(work.spec.kind, x, nullptr, work.shape.blocks, 1, work.spec.step, y);
  });
  const auto condat = each_problem<T>([](const Workload<T>& work, const T* x, T* list, T* y) {
    const auto project =
        work.spec.kind == OperatorKind::simplex ? condat_simplex<T> : condat_l1_ball<T>;
    project(x, work.shape.blocks, static_cast<T>(work.spec.step), list, y);
  });
  for (const Size& size : grid) {
    if (size.dim > 1 || size.ragged) continue;
    add({.name = "plain-sort", .spec = {size}, .bytes = beyond_cache / 4, .turns = 2}, plain, true);
    add({"condat-simplex", {.size = size, .step = 1, .kind = OperatorKind::simplex}}, condat, true);
    add({"condat-ball", {.size = size, .step = 1, .kind = OperatorKind::l21_ball}}, condat, true);
    add<T>(
        {"sort-method", {size, Input::geometric, Sharing::shared, 1e6}, 16 << 20},
        [](Workload<T>& work) { work.prox(Method::sort); }, true);
  }
  add<T>(
      {.name = "sort-over-newton", .spec = {{16, 1}}, .method = Method::sort},
      [](Workload<T>& work) { work.prox(Method::newton); }, true);
  const Rival<T> one_thread = [](Workload<T>& work) {
    prox(Cpu{.threads = 1}, SqL2Inf<T>{.step = work.spec.step}, work.shape, work.x, work.y);
  };
  for (const Size size : {Size{16, 1}, {1024, 1}, {64, 8}, {15, 256}, {1 << 18, 1}, {1 << 20, 1}}) {
    add({"one-thread", {size}, within_cache, Method::automatic, Cpu{.threads = 2}, 300}, one_thread,
        true);
  }
  add({"one-thread-small-call", {{16, 1}}, 1024, Method::automatic, Cpu{}, 1000}, one_thread, true);
}

}  // namespace
}  // namespace batchprox::bench

int main(int argc, char** argv) {
  using namespace batchprox::bench;
  benchmark::Initialize(&argc, argv);
  add_copy_contests<float>();
  add_copy_contests<double>();
  add_method_contests<float>();
  add_method_contests<double>();
  add_awkward_contests();
  add_half_contests<batchprox::Float16>();
  add_half_contests<batchprox::BFloat16>();
  benchmark::RunSpecifiedBenchmarks();
}
