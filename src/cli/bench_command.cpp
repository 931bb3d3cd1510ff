// batchprox bench: this machine's throughput, beside a plain copy.
#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include "cli/command.hpp"
#include "cuda/runtime.hpp"
#include "workload/device.hpp"
#include "workload/workload.hpp"

namespace batchprox::cli {
namespace {

using workload::Size;

struct BenchSettings {
  Backend backend;
  std::vector<Size> sizes;
  Index bytes;
  Index repeats;
  double step;
  double peak_bandwidth;  // NaN on the CPU
};

std::vector<Size> sizes_of(const Arguments& arguments) {
  if (!arguments.has("--shape")) return {std::begin(workload::grid), std::end(workload::grid)};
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

std::string or_dash(double value, std::string_view unit, int digits) {
  return std::isnan(value) ? "-" : fmt::format("{:.{}f}{}", value, digits, unit);
}

template <class T>
void measure(const BenchSettings& settings, Console& console, Json& json) {
  const bool gpu = std::holds_alternative<Cuda>(settings.backend);
  console.say(fmt::format("{:>10} {:>7} {:>11} {:>8} {:>9} {:>7} {:>11} {:>8}", "shape", "method",
                          "problems/s", "GB/s", "copy GB/s", "time/copy", "Thrust/time",
                          "of peak"));
  for (const Size& size : settings.sizes) {
    workload::Workload<T> work(settings.backend, {.size = size, .step = settings.step},
                               settings.bytes);
    // The first run warms up, and gives the answer to check.
    const auto best_time = [&](const std::function<void()>& run, bool checked) {
      run();
      if (checked) work.check();
      double best = HUGE_VAL;
      for (Index i = 0; i < settings.repeats; ++i) best = std::min(best, work.time(run));
      return best;
    };
    const bool with_thrust = gpu && std::is_same_v<T, float> && !size.ragged;
    const double thrust = with_thrust ? best_time([&] { work.thrust_prox(); }, true) : NAN;
    for (const Method method : {Method::newton, Method::sort}) {
      // Copying first also wipes the last method's answer.
      const double copy = best_time([&] { work.copy(); }, false);
      const double seconds = best_time([&] { work.prox(method); }, true);
      const auto bytes = static_cast<double>(work.traffic());
      const double rate = static_cast<double>(work.shape.problems) / seconds;
      const double share = bytes / seconds / settings.peak_bandwidth;
      const char* name = method == Method::sort ? "sort" : "newton";
      console.say(fmt::format("{:>10} {:>7} {:>11.3g} {:>8.2f} {:>9.2f} {:>9.2f} {:>11} {:>8}",
                              size.name(), name, rate, bytes / seconds / 1e9, bytes / copy / 1e9,
                              seconds / copy, or_dash(thrust / seconds, "", 1),
                              or_dash(100 * share, "%", 0)));
      json.object()
          .field("shape", size.name())
          .field("method", name)
          .field("problems", work.shape.problems);
      json.field("problems_per_second", rate).field("bytes_per_second", bytes / seconds);
      json.field("seconds", seconds)
          .field("copy_seconds", copy)
          .field("thrust_seconds", thrust)
          .field("share_of_peak", share)
          .end();
    }
  }
}

Exit run(Context& context) {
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
  context.require_memory("the benchmark", 3 * *bytes);
  BenchSettings settings{chosen,
                         sizes_of(arguments),
                         *bytes,
                         arguments.integer("--repeats", 1).value_or(gpus != nullptr ? 10 : 3),
                         arguments.number("--step").value_or(0.5),
                         NAN};
  std::string where = backend_text(chosen);
  if (gpus != nullptr) {
    const int device = gpus->devices.empty() ? 0 : gpus->devices.front();
    if constexpr (cuda::built) workload::select_device(device);
    settings.backend = Cuda{};
    settings.peak_bandwidth = device_info(device).peak_bandwidth;
    where = backend_text(Staged{.devices = {device}});
  }

  const bool single = !arguments.has("--dtype") || context.use_float32();
  const char* type = single ? "float32" : "float64";
  Console& console = context.console;
  console.say(fmt::format("sq-l2inf at step {} on {} of normal {} values; {}", settings.step,
                          size_text(*bytes), type, where));
  Json json(console);
  json.field("backend", backend_name(chosen))
      .field("dtype", type)
      .field("step", settings.step)
      .array("results");
  single ? measure<float>(settings, console, json) : measure<double>(settings, console, json);
  return Exit::done;
}

const Registration registration(
    {.name = "bench",
     .help = "Measure this machine's throughput, beside a plain copy",
     .flags = {{"--shape", "BLOCKSxDIM", "Shapes to measure, in place of the standard ones",
                Flag::repeated},
               {"--size", "SIZE", "Input for each shape (128M)"},
               {"--step", "V", "The step (0.5)"},
               {"--repeats", "K", "Timed runs, of which the best counts"}},
     .run = run});

}  // namespace
}  // namespace batchprox::cli
