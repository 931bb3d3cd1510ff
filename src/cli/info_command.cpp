// batchprox info: what this build can use on this machine.
#include <fmt/format.h>

#include "batchprox/device.hpp"
#include "cli/command.hpp"
#include "cpu/parallel.hpp"
#include "cuda/runtime.hpp"

namespace batchprox::cli {
namespace {

Exit run_info(Context& context) {
  // A demand for a GPU that is not there fails here as it would anywhere.
  static_cast<void>(context.backend({}));
  const int threads = cpu::thread_count(context.cpu());

  Console& console = context.console;
  console.say(fmt::format("batchprox {}, built {} CUDA", version(),
                          built_with_cuda() ? "with" : "without"));
  console.say(fmt::format("CPU: {}, {}", cpu_instruction_set(), counted(threads, "thread")));
  console.say("memory limit: " + size_text(context.memory_limit()));
  const std::optional<std::string> no_gpu = cuda::why_no_gpu();
  if (no_gpu) console.say(built_with_cuda() ? "GPU: none, since " + *no_gpu : "GPU: none");

  Json json(console);
  json.field("version", version()).field("cuda", built_with_cuda());
  json.field("instruction_set", cpu_instruction_set()).field("threads", threads);
  json.field("max_memory", context.memory_limit()).field("ranks", cluster::size());
  if (no_gpu) json.field("why_no_gpu", *no_gpu);
  json.array("devices");
  for (int device = 0; device < device_count(); ++device) {
    const DeviceInfo gpu = device_info(device);
    const std::string capability =
        fmt::format("{}.{}", gpu.compute_capability / 10, gpu.compute_capability % 10);
    console.say(
        fmt::format("GPU {}: {}, compute capability {}, {} multiprocessors, {}, {:.0f} GB/s",
                    device, gpu.name, capability, gpu.multiprocessors,
                    size_text(static_cast<Index>(gpu.total_memory)), gpu.peak_bandwidth / 1e9));
    json.object().field("name", gpu.name).field("compute_capability", capability);
    json.field("multiprocessors", gpu.multiprocessors).field("memory", gpu.total_memory);
    json.field("peak_bandwidth", gpu.peak_bandwidth).end();
  }
  return Exit::done;
}

const Registration info_command({.name = "info",
                                 .help = "Show the version, instruction set, threads and GPUs",
                                 .flags = {},
                                 .run = run_info});

}  // namespace
}  // namespace batchprox::cli
