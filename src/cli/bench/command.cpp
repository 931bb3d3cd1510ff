// batchprox bench: this machine's throughput, beside a plain copy.
#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <cmath>

#include "cli/bench/solvers.hpp"
#include "cli/command.hpp"
#include "cuda/runtime.hpp"
#include "workload/paths.hpp"
#include "workload/workload.hpp"

namespace batchprox::cli::bench {
namespace {

using workload::Case;
using workload::Path;
using workload::Size;
using workload::Workload;

struct Settings {
  Backend backend;  // Cpu, or Cuda on the current GPU
  Index bytes;      // of x
  // A batch grows beyond `bytes` to hold this many problems, but not beyond `most_bytes`.
  Index fewest_problems;
  Index most_bytes;
  Index repeats;
  double peak_bandwidth = NAN;

  [[nodiscard]] bool on_gpu() const { return std::holds_alternative<Cuda>(backend); }

  template <class T>
  [[nodiscard]] Index bytes_for(const Size& size) const {
    return std::clamp(fewest_problems * size.blocks * size.dim * Index{sizeof(T)}, bytes,
                      most_bytes);
  }
};

Settings settings_of(Context& context, const Backend& chosen) {
  const Arguments& arguments = context.arguments;
  const auto* gpus = std::get_if<Staged>(&chosen);
  Settings settings{.backend = chosen,
                    .bytes = Index{128} << 20,
                    .fewest_problems = 0,
                    .most_bytes = std::min(Index{4} << 30, context.memory_limit() / 8),
                    .repeats = arguments.integer("--repeats", 1).value_or(gpus ? 10 : 3)};
  if (gpus != nullptr) {
    const int device = gpus->devices.empty() ? 0 : gpus->devices.front();
    cuda::use_gpu(device);
    const DeviceInfo info = device_info(device);
    settings.backend = Cuda{};
    settings.peak_bandwidth = info.peak_bandwidth;
    settings.bytes *= 2;
    // A batch of a few long rows takes another path through the library than a large one does.
    settings.fewest_problems = 4 * info.multiprocessors;
    // Thrust's version needs eight times the bytes of x.
    if constexpr (cuda::built)
      settings.most_bytes = std::min(settings.most_bytes, cuda::free_memory() / 12);
  }
  settings.bytes = std::min(settings.bytes, settings.most_bytes);
  if (arguments.has("--size")) {
    settings.bytes = settings.most_bytes = parse_size(arguments.text("--size")).value_or(0);
    if (settings.bytes < 1 || settings.bytes > Index{4} << 30) {
      throw InvalidArgument(fmt::format("--size is '{}'; it must be a size up to 4G, as 256M",
                                        arguments.text("--size")));
    }
  }
  return settings;
}

std::vector<Size> sizes_of(const Arguments& arguments) {
  if (!arguments.has("--shape")) {
    if (arguments.has("--path") || arguments.has("--case")) return {};
    return {std::begin(workload::grid), std::end(workload::grid)};
  }
  std::vector<Size> sizes;
  for (const std::string& text : arguments.texts("--shape")) {
    std::string list = text;
    std::ranges::replace(list, 'x', ',');
    const std::vector<double> extents = parse_numbers(list).value_or(std::vector<double>{});
    const auto whole = [](double extent) { return extent >= 1 && extent == std::floor(extent); };
    if (extents.size() != 2 || !std::ranges::all_of(extents, whole) ||
        extents[0] * extents[1] > 1 << 28) {
      throw InvalidArgument(fmt::format(
          "--shape is '{}'; it must be BLOCKSxDIM, as 64x8, with at most 2^28 values", text));
    }
    sizes.push_back({static_cast<Index>(extents[0]), static_cast<Index>(extents[1])});
  }
  return sizes;
}

// With no flag that chooses cases, a few of every kind run. A case fixes its own shape, type and
// step, so the flags for those ask for the shapes alone.
bool measures_everything(const Arguments& arguments) {
  constexpr std::string_view flags[] = {"--path", "--case", "--shape", "--dtype", "--step"};
  return std::ranges::none_of(flags, [&](std::string_view flag) { return arguments.has(flag); });
}

bool is_asked_for(std::string_view path, const Arguments& arguments) {
  return std::ranges::any_of(arguments.texts("--path"), [&](const std::string& name) {
    return name == "all" || name == path;
  });
}

std::vector<Path> named_paths(const Arguments& arguments) {
  std::vector<Path> paths = workload::paths(workload::Coverage::standard);
  std::vector<std::string_view> choices = {"all"};
  for (const Path& path : paths) choices.push_back(path.name);
  choices.insert(choices.end(), {"denoise", "disperse"});
  for (const std::string& name : arguments.texts("--path")) {
    if (std::ranges::find(choices, name) == choices.end()) {
      throw InvalidArgument(
          fmt::format("--path is '{}'; it must be one of {}", name, fmt::join(choices, ", ")));
    }
  }
  std::erase_if(paths, [&](const Path& path) { return !is_asked_for(path.name, arguments); });
  return paths;
}

std::vector<Path> paths_of(const Arguments& arguments) {
  if (measures_everything(arguments)) return workload::paths(workload::Coverage::brief);
  if (!arguments.has("--path") && !arguments.has("--case")) return {};
  if (!arguments.has("--shape") && (arguments.has("--dtype") || arguments.has("--step"))) {
    throw InvalidArgument(
        "--dtype and --step go with --shape; a case has its own, as --case '64x8 float64 step=2'");
  }
  std::vector<Path> paths = named_paths(arguments);
  if (arguments.has("--case")) {
    paths.push_back({"given", "the given cases", {}});
    for (const std::string& text : arguments.texts("--case"))
      paths.back().cases.push_back(workload::parse_case(text));
  }
  return paths;
}

std::string or_dash(double value, std::string_view unit, int digits) {
  return std::isnan(value) ? "-" : fmt::format("{:.{}f}{}", value, digits, unit);
}

struct RunTime {
  double seconds = HUGE_VAL;
  double host_seconds = HUGE_VAL;  // until the call returns
};

struct Timing {
  Index problems;
  double bytes;  // that the call must read and write
  RunTime call;
  double copy_seconds;  // for as many bytes

  [[nodiscard]] double rate() const { return static_cast<double>(problems) / call.seconds; }
  [[nodiscard]] double bandwidth() const { return bytes / call.seconds; }
  [[nodiscard]] double copies() const { return call.seconds / copy_seconds; }
};

// The first run warms up, and allocates whatever the others need.
template <class T>
RunTime best_time(Workload<T>& work, Index repeats, const std::function<void()>& run) {
  run();
  RunTime best;
  const auto timed_run = [&] {
    best.host_seconds = std::min(best.host_seconds, workload::time_on_host(run));
  };
  for (Index i = 0; i < repeats; ++i) best.seconds = std::min(best.seconds, work.time(timed_run));
  return best;
}

// The answer is that of the last timed run, so a fault that only shows on reuse is seen too.
template <class T>
RunTime checked_time(Workload<T>& work, Index repeats, const std::function<void()>& run) {
  work.wipe();
  const RunTime best = best_time(work, repeats, run);
  work.check(Index{1} << 20);
  return best;
}

template <class T>
Timing time_beside_copy(Workload<T>& work, const Settings& settings) {
  // A small batch's time is mostly that of a launch, so its copy is a kernel too.
  const bool by_kernel = work.spec.problems > 0 && settings.on_gpu();
  const RunTime call = checked_time(work, settings.repeats, [&] { work.run(); });
  const RunTime copy =
      best_time(work, settings.repeats, [&] { by_kernel ? work.copy_by_kernel() : work.copy(); });
  const auto bytes = static_cast<double>(work.traffic());
  return {work.shape.problems, bytes, call,
          copy.seconds * bytes / static_cast<double>(work.copy_traffic())};
}

// Measures cases, and reports each as a line of text and as JSON.
class Bench {
 public:
  Bench(const Settings& settings, Console& console, Json& json)
      : settings_(settings), console_(console), json_(json) {}

  template <class T>
  void measure_size(const Size& size, double step) {
    attempt(size.name(), [&] {
      Workload<T> work(settings_.backend, {.size = size, .step = step},
                       settings_.bytes_for<T>(size));
      double thrust = NAN;
      if (settings_.on_gpu() && std::is_same_v<T, float> && !size.ragged) {
        attempt(size.name() + " by Thrust", [&] {
          thrust = checked_time(work, settings_.repeats, [&] { work.thrust_prox(); }).seconds;
        });
      }
      for (const Method method : {Method::newton, Method::sort}) {
        work.spec.method = method;
        attempt(work.spec.text(), [&] {
          report_size(size, method == Method::sort ? "sort" : "newton",
                      time_beside_copy(work, settings_), thrust);
        });
      }
    });
  }

  void measure_path(const Path& path) {
    console_.say(fmt::format("{}: {}", path.name, path.title));
    json_.object().field("path", path.name).field("title", path.title).array("cases");
    std::vector<double> copies;
    for (const Case& spec : path.cases)
      attempt(spec.text(), [&] { copies.push_back(measure_case(spec).copies()); });
    json_.end();
    if (!copies.empty()) {
      std::ranges::sort(copies);
      const double median = (copies[(copies.size() - 1) / 2] + copies[copies.size() / 2]) / 2;
      if (copies.size() > 1)
        console_.say(
            fmt::format("{:>11.2f} is typical, and {:.2f} the worst", median, copies.back()));
      json_.field("typical_copies", median).field("worst_copies", copies.back());
    }
    json_.end();
  }

  void measure_solver(const SolverCase& solver, Cpu cpu) {
    attempt(solver.text, [&] {
      const SolverRun run = solver.run(settings_.backend, std::min<Index>(settings_.repeats, 3));
      double cpu_seconds = NAN;
      if (settings_.on_gpu()) {
        const SolverRun on_cpu = solver.run(cpu, 1);
        const auto agree = [&](double a, double b) { return std::abs(a - b) <= solver.tolerance; };
        if (!std::ranges::equal(run.answer, on_cpu.answer, agree))
          throw std::runtime_error("the GPU and the CPU disagree");
        cpu_seconds = on_cpu.seconds;
      }
      console_.say(fmt::format("{:>11.3g} {:>8}  {}", 1e3 * run.seconds,
                               or_dash(cpu_seconds / run.seconds, "", 1), solver.text));
      json_.object().field("path", solver.path).field("case", solver.text);
      json_.field("seconds", run.seconds).field("cpu_seconds", cpu_seconds).end();
    });
  }

  Exit finish() {
    json_.field("failures", failures_);
    return exit_;
  }

 private:
  // A case that fails has no time, and does not keep the others from running.
  void attempt(const std::string& text, const std::function<void()>& measure) try {
    measure();
  } catch (const std::exception& error) {
    const std::string_view reason = error.what();
    failures_.push_back(reason.starts_with(text) ? std::string(reason)
                                                 : fmt::format("{}: {}", text, reason));
    console_.warn(failures_.back());
    const bool refused = dynamic_cast<const InvalidArgument*>(&error) != nullptr;
    if (exit_ != Exit::failed) exit_ = refused ? Exit::bad_input : Exit::failed;
  }

  Timing measure_case(const Case& spec) {
    const Timing timing = workload::visit_type(spec.type, [&]<class T>(T) {
      Workload<T> work(settings_.backend, spec, settings_.bytes_for<T>(spec.size));
      return time_beside_copy(work, settings_);
    });
    console_.say(fmt::format("{:>11.2f} {:>8.2f} {:>8} {:>8}  {}", timing.copies(),
                             timing.bandwidth() / 1e9, or_dash(100 * share_of_peak(timing), "%", 0),
                             or_dash(1e6 * host_seconds(timing), "", 1), spec.text()));
    json_.object().field("case", spec.text());
    add_fields(timing).end();
    return timing;
  }

  void report_size(const Size& size, std::string_view method, const Timing& timing, double thrust) {
    console_.say(fmt::format("{:>10} {:>7} {:>11.3g} {:>8.2f} {:>9.2f} {:>9.2f} {:>11} {:>8}",
                             size.name(), method, timing.rate(), timing.bandwidth() / 1e9,
                             timing.bytes / timing.copy_seconds / 1e9, timing.copies(),
                             or_dash(thrust / timing.call.seconds, "", 1),
                             or_dash(100 * share_of_peak(timing), "%", 0)));
    json_.object().field("shape", size.name()).field("method", method);
    add_fields(timing).field("thrust_seconds", thrust).end();
  }

  Json& add_fields(const Timing& timing) {
    return json_.field("problems", timing.problems)
        .field("problems_per_second", timing.rate())
        .field("bytes_per_second", timing.bandwidth())
        .field("seconds", timing.call.seconds)
        .field("host_seconds", host_seconds(timing))
        .field("copy_seconds", timing.copy_seconds)
        .field("copies", timing.copies())
        .field("share_of_peak", share_of_peak(timing));
  }

  [[nodiscard]] double share_of_peak(const Timing& timing) const {
    return timing.bandwidth() / settings_.peak_bandwidth;
  }
  [[nodiscard]] double host_seconds(const Timing& timing) const {
    return settings_.on_gpu() ? timing.call.host_seconds : NAN;
  }

  Settings settings_;
  Console& console_;
  Json& json_;
  std::vector<std::string> failures_;
  Exit exit_ = Exit::done;
};

Exit run_bench(Context& context) {
  const Arguments& arguments = context.arguments;
  // The data are made where they are used, so nothing crosses to a GPU.
  const Backend chosen = context.backend({.bytes = 0, .core_seconds = 1e6});
  const Settings settings = settings_of(context, chosen);
  const std::vector<Size> sizes = sizes_of(arguments);
  const std::vector<Path> paths = paths_of(arguments);
  std::vector<SolverCase> solvers = solver_cases(settings.bytes);
  std::erase_if(solvers, [&](const SolverCase& solver) {
    return !measures_everything(arguments) && !is_asked_for(solver.path, arguments);
  });
  // Beside x and y, a case may have weights, a centre, two bounds and a direction.
  const bool any_case = arguments.has("--path") || arguments.has("--case");
  context.require_memory("the benchmark", (any_case ? 7 : 3) * settings.bytes);

  const std::string where =
      backend_text(settings.on_gpu() ? Staged{.devices = {cuda::current_gpu()}} : chosen);
  const std::string input =
      (settings.fewest_problems > 0 && settings.most_bytes > settings.bytes ? "at least " : "") +
      size_text(settings.bytes);
  const double step = arguments.number("--step").value_or(0.5);
  const bool single = !arguments.has("--dtype") || context.use_float32();
  const char* type = single ? "float32" : "float64";
  Console& console = context.console;
  Json json(console);
  Bench bench(settings, console, json);
  json.field("backend", backend_name(chosen)).field("dtype", type).field("step", step);
  json.field("device", where).field("input_bytes", settings.bytes).array("results");
  if (!sizes.empty()) {
    console.say(
        fmt::format("sq-l2inf at step {} on {} of normal {} values; {}", step, input, type, where));
    console.say(fmt::format("{:>10} {:>7} {:>11} {:>8} {:>9} {:>7} {:>11} {:>8}", "shape", "method",
                            "problems/s", "GB/s", "copy GB/s", "time/copy", "Thrust/time",
                            "of peak"));
  }
  for (const Size& size : sizes)
    single ? bench.measure_size<float>(size, step) : bench.measure_size<double>(size, step);

  json.end().array("paths");
  if (!paths.empty()) {
    if (!sizes.empty()) console.say("");
    console.say(fmt::format("Cases of each path, on {} of input; {}", input, where));
    console.say(fmt::format("{:>11} {:>8} {:>8} {:>8}  {}", "time/copy", "GB/s", "of peak",
                            "host µs", "case"));
  }
  for (const Path& path : paths) bench.measure_path(path);

  json.end().array("solvers");
  if (!solvers.empty()) {
    if (!sizes.empty() || !paths.empty()) console.say("");
    console.say(fmt::format("The solvers; {}{}", where,
                            settings.on_gpu() ? ", beside " + backend_text(context.cpu()) : ""));
    console.say(fmt::format("{:>11} {:>8}  {}", "ms", "CPU/time", "case"));
  }
  for (const SolverCase& solver : solvers) bench.measure_solver(solver, context.cpu());
  json.end();
  return bench.finish();
}

const Registration bench_command(
    {.name = "bench",
     .help = "Measure this machine's throughput, beside a plain copy",
     .flags =
         {{"--shape", "BLOCKSxDIM", "Shapes to measure, in place of the standard ones",
           Flag::repeated},
          {"--path", "NAME",
           "Every case of these paths: all, or names as half, denoise or disperse. By default, a "
           "few cases of each",
           Flag::repeated},
          {"--case", "WORDS", "Cases to measure, as 'simplex 100x1 bfloat16 step=1 vjp'",
           Flag::repeated},
          {"--size", "SIZE", "Input for each shape or case (128M; on a GPU, 256M or more)"},
          {"--step", "V", "The step (0.5)"},
          {"--repeats", "K", "Timed runs, of which the best counts"}},
     .run = run_bench});

}  // namespace
}  // namespace batchprox::cli::bench
