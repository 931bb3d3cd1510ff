// batchprox bench: this machine's throughput, beside a plain copy.
#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include "cli/command.hpp"
#include "cuda/runtime.hpp"
#include "workload/paths.hpp"
#include "workload/workload.hpp"

namespace batchprox::cli {
namespace {

using workload::Case;
using workload::Path;
using workload::Size;
using workload::Workload;

struct BenchSettings {
  Backend backend;
  Index bytes;
  Index repeats;
  double step;
  double peak_bandwidth;  // NaN on the CPU
};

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

std::vector<Path> named_paths(const std::vector<std::string>& names) {
  std::vector<Path> paths = workload::paths(workload::Coverage::standard);
  std::string choices = "all";
  for (const Path& path : paths) choices.append(", ").append(path.name);
  for (const std::string& name : names) {
    if (name != "all" && std::ranges::find(paths, name, &Path::name) == paths.end())
      throw InvalidArgument(fmt::format("--path is '{}'; it must be one of {}", name, choices));
  }
  std::erase_if(paths, [&](const Path& path) {
    return std::ranges::none_of(
        names, [&](const std::string& name) { return name == "all" || name == path.name; });
  });
  return paths;
}

// A case fixes its own shape, type and step, so the flags for those ask for the shapes alone.
std::vector<Path> paths_of(const Arguments& arguments) {
  if (!arguments.has("--path") && !arguments.has("--case")) {
    if (arguments.has("--shape") || arguments.has("--dtype") || arguments.has("--step")) return {};
    return workload::paths(workload::Coverage::brief);
  }
  if (!arguments.has("--shape") && (arguments.has("--dtype") || arguments.has("--step"))) {
    throw InvalidArgument(
        "--dtype and --step go with --shape; a case has its own, as --case '64x8 float64 step=2'");
  }
  std::vector<Path> paths = named_paths(arguments.texts("--path"));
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

struct Timing {
  Index problems;
  double bytes;  // that the call must read and write
  double seconds;
  double copy_seconds;  // for as many bytes

  [[nodiscard]] double rate() const { return static_cast<double>(problems) / seconds; }
  [[nodiscard]] double bandwidth() const { return bytes / seconds; }
  [[nodiscard]] double copies() const { return seconds / copy_seconds; }
};

enum class Answer { none, checked };

// The first run warms up, allocates whatever the others need, and gives the answer to check.
template <class T>
double best_time(Workload<T>& work, Index repeats, Answer answer,
                 const std::function<void()>& run) {
  if (answer == Answer::checked) work.wipe();
  run();
  if (answer == Answer::checked) work.check();
  double best = HUGE_VAL;
  for (Index i = 0; i < repeats; ++i) best = std::min(best, work.time(run));
  return best;
}

template <class T>
Timing time_beside_copy(Workload<T>& work, const BenchSettings& settings) {
  // A small batch's time is mostly that of a launch, so its copy is a kernel too.
  const bool by_kernel = work.spec.problems > 0 && std::holds_alternative<Cuda>(settings.backend);
  const double seconds = best_time(work, settings.repeats, Answer::checked, [&] { work.run(); });
  const double copy = best_time(work, settings.repeats, Answer::none,
                                [&] { by_kernel ? work.copy_by_kernel() : work.copy(); });
  const auto bytes = static_cast<double>(work.traffic());
  return {work.shape.problems, bytes, seconds,
          copy * bytes / static_cast<double>(work.copy_traffic())};
}

void add_fields(Json& json, const Timing& timing, const BenchSettings& settings) {
  json.field("problems", timing.problems)
      .field("problems_per_second", timing.rate())
      .field("bytes_per_second", timing.bandwidth())
      .field("seconds", timing.seconds)
      .field("copy_seconds", timing.copy_seconds)
      .field("copies", timing.copies())
      .field("share_of_peak", timing.bandwidth() / settings.peak_bandwidth);
}

template <class T>
void measure_size(const Size& size, const BenchSettings& settings, Console& console, Json& json) {
  Workload<T> work(settings.backend, {.size = size, .step = settings.step}, settings.bytes);
  const bool with_thrust =
      std::holds_alternative<Cuda>(settings.backend) && std::is_same_v<T, float> && !size.ragged;
  const double thrust =
      with_thrust ? best_time(work, settings.repeats, Answer::checked, [&] { work.thrust_prox(); })
                  : NAN;
  for (const Method method : {Method::newton, Method::sort}) {
    work.spec.method = method;
    const Timing timing = time_beside_copy(work, settings);
    const char* name = method == Method::sort ? "sort" : "newton";
    console.say(fmt::format("{:>10} {:>7} {:>11.3g} {:>8.2f} {:>9.2f} {:>9.2f} {:>11} {:>8}",
                            size.name(), name, timing.rate(), timing.bandwidth() / 1e9,
                            timing.bytes / timing.copy_seconds / 1e9, timing.copies(),
                            or_dash(thrust / timing.seconds, "", 1),
                            or_dash(100 * timing.bandwidth() / settings.peak_bandwidth, "%", 0)));
    json.object().field("shape", size.name()).field("method", name);
    add_fields(json, timing, settings);
    json.field("thrust_seconds", thrust).end();
  }
}

void measure_path(const Path& path, const BenchSettings& settings, Console& console, Json& json) {
  console.say(fmt::format("{}: {}", path.name, path.title));
  json.object().field("path", path.name).field("title", path.title).array("cases");
  std::vector<double> copies;
  for (const Case& spec : path.cases) {
    const Timing timing = workload::visit_type(spec.type, [&]<class T>(T) {
      Workload<T> work(settings.backend, spec, settings.bytes);
      return time_beside_copy(work, settings);
    });
    copies.push_back(timing.copies());
    console.say(fmt::format(
        "{:>11.2f} {:>8.2f} {:>8}  {}", timing.copies(), timing.bandwidth() / 1e9,
        or_dash(100 * timing.bandwidth() / settings.peak_bandwidth, "%", 0), spec.text()));
    add_fields(json.object().field("case", spec.text()), timing, settings);
    json.end();
  }
  std::ranges::sort(copies);
  const double median = (copies[(copies.size() - 1) / 2] + copies[copies.size() / 2]) / 2;
  if (copies.size() > 1)
    console.say(fmt::format("{:>11.2f} is typical, and {:.2f} the worst", median, copies.back()));
  json.end().field("typical_copies", median).field("worst_copies", copies.back()).end();
}

Exit run_bench(Context& context) {
  const Arguments& arguments = context.arguments;
  // The data are made where they are used, so nothing crosses to a GPU.
  const Backend chosen = context.backend({.bytes = 0, .core_seconds = 1e6});
  const auto* gpus = std::get_if<Staged>(&chosen);
  const std::optional<Index> bytes = arguments.has("--size")
                                         ? parse_size(arguments.text("--size"))
                                         : std::min(Index{128} << 20, context.memory_limit() / 8);
  if (!bytes || *bytes < 1 || *bytes > Index{4} << 30) {
    throw InvalidArgument(fmt::format("--size is '{}'; it must be a size up to 4G, as 256M",
                                      arguments.text("--size")));
  }
  const std::vector<Size> sizes = sizes_of(arguments);
  const std::vector<Path> paths = paths_of(arguments);
  // Beside x and y, a case may have weights, a centre, two bounds and a direction.
  const bool any_case = arguments.has("--path") || arguments.has("--case");
  context.require_memory("the benchmark", (any_case ? 7 : 3) * *bytes);
  BenchSettings settings{chosen, *bytes,
                         arguments.integer("--repeats", 1).value_or(gpus != nullptr ? 10 : 3),
                         arguments.number("--step").value_or(0.5), NAN};
  std::string where = backend_text(chosen);
  if (gpus != nullptr) {
    const int device = gpus->devices.empty() ? 0 : gpus->devices.front();
    cuda::use_gpu(device);
    settings.backend = Cuda{};
    settings.peak_bandwidth = device_info(device).peak_bandwidth;
    where = backend_text(Staged{.devices = {device}});
  }

  const bool single = !arguments.has("--dtype") || context.use_float32();
  const char* type = single ? "float32" : "float64";
  Console& console = context.console;
  Json json(console);
  json.field("backend", backend_name(chosen)).field("dtype", type).field("step", settings.step);
  json.field("device", where).field("input_bytes", *bytes).array("results");
  if (!sizes.empty()) {
    console.say(fmt::format("sq-l2inf at step {} on {} of normal {} values; {}", settings.step,
                            size_text(*bytes), type, where));
    console.say(fmt::format("{:>10} {:>7} {:>11} {:>8} {:>9} {:>7} {:>11} {:>8}", "shape", "method",
                            "problems/s", "GB/s", "copy GB/s", "time/copy", "Thrust/time",
                            "of peak"));
  }
  for (const Size& size : sizes)
    (single ? measure_size<float> : measure_size<double>)(size, settings, console, json);

  json.end().array("paths");
  if (!paths.empty()) {
    console.say(fmt::format("{}Cases of each path, on {} of input; {}", sizes.empty() ? "" : "\n",
                            size_text(*bytes), where));
    console.say(fmt::format("{:>11} {:>8} {:>8}  {}", "time/copy", "GB/s", "of peak", "case"));
  }
  for (const Path& path : paths) measure_path(path, settings, console, json);
  return Exit::done;
}

const Registration bench_command(
    {.name = "bench",
     .help = "Measure this machine's throughput, beside a plain copy",
     .flags = {{"--shape", "BLOCKSxDIM", "Shapes to measure, in place of the standard ones",
                Flag::repeated},
               {"--path", "NAME",
                "Every case of these paths: all, or names as half or derivatives. By default, a "
                "few cases of each",
                Flag::repeated},
               {"--case", "WORDS", "Cases to measure, as 'simplex 100x1 bfloat16 step=1 vjp'",
                Flag::repeated},
               {"--size", "SIZE", "Input for each shape or case (128M)"},
               {"--step", "V", "The step (0.5)"},
               {"--repeats", "K", "Timed runs, of which the best counts"}},
     .run = run_bench});

}  // namespace
}  // namespace batchprox::cli
