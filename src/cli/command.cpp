#include "cli/command.hpp"

#include <fmt/format.h>
#include <unistd.h>

#include <algorithm>
#include <cmath>
#include <filesystem>
#include <fstream>
#include <numeric>

#include "batchprox/device.hpp"
#include "cpu/parallel.hpp"
#include "cuda/runtime.hpp"
#include "staged/staged.hpp"

namespace batchprox::cli {
namespace {

namespace fs = std::filesystem;
using io::InputError;

// What a GPU costs before it does any work: starting the driver, and then the way there and back.
constexpr double gpu_start_seconds = 0.3;
constexpr double gpu_link_bytes_per_second = 10e9;

std::vector<Command>& registry() {
  static std::vector<Command> all;
  return all;
}

// An empty list is "all".
std::vector<int> parse_devices(const Arguments& arguments) {
  const std::string text = arguments.text("--devices");
  if (!arguments.has("--devices") || text == "all") return {};
  std::vector<int> devices;
  for (const double number : parse_numbers(text).value_or(std::vector{-1.0})) {
    if (!(number >= 0 && number < 1e6 && number == std::floor(number))) {
      throw InputError(fmt::format(
          "--devices is '{}'; it must be all, or a comma list of GPU numbers from 0", text));
    }
    devices.push_back(static_cast<int>(number));
  }
  return devices;
}

std::optional<Index> parse_max_memory(const Arguments& arguments) {
  if (!arguments.has("--max-memory")) return std::nullopt;
  const std::string text = arguments.text("--max-memory");
  if (const auto bytes = parse_size(text)) return bytes;
  throw InputError(fmt::format("--max-memory is '{}'; it must be a size such as 256M or 8G", text));
}

// The machine's memory, or less where a container or a Slurm job says so.
Index machine_memory() {
  Index bytes = Index{::sysconf(_SC_PHYS_PAGES)} * ::sysconf(_SC_PAGESIZE);
  std::ifstream groups("/proc/self/cgroup");
  for (std::string line; std::getline(groups, line);) {
    if (!line.starts_with("0::/")) continue;
    for (fs::path group = line.substr(4);; group = group.parent_path()) {
      Index limit = 0;
      if (std::ifstream("/sys/fs/cgroup" / group / "memory.max") >> limit) {
        bytes = std::min(bytes, limit);
      }
      if (group == group.parent_path()) break;
    }
  }
  return bytes;
}

// Only the main output may replace the main input: both are then the user's data, in place.
void check_output_paths(const Arguments& arguments) {
  for (const Arguments::Given& output : arguments.given()) {
    if ((output.traits & Flag::output) == 0) continue;
    const std::string& path = output.values.front();
    if (path.empty()) throw InputError(output.name + " is empty; it must name a file");
    const std::string partial = io::OutputFile::partial_path(path);
    for (const Arguments::Given& other : arguments.given()) {
      const bool in_place = output.name == "--output" && other.name == "IN";
      for (const std::string& value : other.values) {
        std::error_code error;
        const bool is_file = (other.traits & Flag::output) != 0 || fs::exists(value, error);
        if (&other == &output || !is_file) continue;
        if ((!in_place && same_place(path, value)) || same_place(partial, value) ||
            same_place(path + ".resume", value)) {
          throw InputError(fmt::format("{} {} would overwrite {} {}; give it another name",
                                       output.name, path, other.name, value));
        }
      }
    }
  }
}

}  // namespace

bool same_place(const std::string& one, const std::string& other) {
  std::error_code error;
  const fs::path place = fs::weakly_canonical(fs::absolute(one, error), error);
  return !error && place == fs::weakly_canonical(fs::absolute(other, error), error);
}

Registration::Registration(Command command) { registry().push_back(std::move(command)); }

const std::vector<Command>& commands() {
  std::ranges::sort(registry(), {}, &Command::name);
  return registry();
}

const std::vector<Flag>& common_flags() {
  static const std::vector<Flag> flags = {
      {"--backend", "NAME", "auto (the default), cpu or cuda", Flag::neutral},
      {"--threads", "N", "The most CPU threads to use; all by default", Flag::neutral},
      {"--devices", "LIST", "The GPUs that share the work: all, or numbers as 0,2", Flag::neutral},
      {"--max-memory", "SIZE",
       "The most memory for data, as 256M; by default half of what there is", Flag::neutral},
      {"--dtype", "TYPE", "float32 or float64; by default the input's type"},
      {"--json", "", "Print the summary as JSON", Flag::neutral},
      {"--quiet", "", "Print no summary, notes or progress bar", Flag::neutral}};
  return flags;
}

Context::Context(std::string_view command_name, Arguments given)
    : command(command_name),
      arguments(std::move(given)),
      console(arguments.has("--json"), arguments.has("--quiet")),
      choice_(static_cast<Choice>(arguments.choice("--backend", {"auto", "cpu", "cuda"}))),
      dtype_(!arguments.has("--dtype")                                  ? Dtype::of_input
             : arguments.choice("--dtype", {"float32", "float64"}) == 0 ? Dtype::float32
                                                                        : Dtype::float64),
      cpu_{static_cast<int>(arguments.integer("--threads", 0, 1 << 20).value_or(0))},
      devices_(parse_devices(arguments)),
      max_memory_(parse_max_memory(arguments)) {
  check_output_paths(arguments);
  if (choice_ == Choice::cpu && arguments.has("--devices")) {
    console.note("--devices has no effect with --backend cpu");
  }
}

Backend Context::backend(const Work& work) {
  if (choice_ == Choice::cpu) return cpu_;
  if (choice_ == Choice::cuda || !devices_.empty()) return gpus();
  const double ranks = cluster::size();
  const double cpu_seconds = work.core_seconds / ranks / cpu::thread_count(cpu_);
  const double gpu_seconds = gpu_start_seconds + work.bytes / ranks / gpu_link_bytes_per_second;
  const bool wanted = arguments.has("--devices") || gpu_seconds < cpu_seconds;
  if (!wanted || device_count() == 0) return cpu_;
  Staged chosen = gpus();
  for (const int device : chosen.devices) {
    if (const auto reason = cuda::why_unusable(device)) {
      console.note("running on the CPU, since " + *reason);
      return cpu_;
    }
  }
  auto_chose_gpu_ = true;
  return chosen;
}

bool Context::fall_back_to_cpu(std::string_view reason) {
  // Ranks would have to agree on it, and a pipe cannot be read twice.
  if (!auto_chose_gpu_ || cluster::size() > 1) return false;
  for (const Arguments::Given& flag : arguments.given()) {
    for (const std::string& value : flag.values) {
      std::error_code error;
      if (fs::is_other(value, error)) return false;
    }
  }
  console.note(fmt::format("starting again on the CPU: {}", reason));
  choice_ = Choice::cpu;
  auto_chose_gpu_ = false;
  return true;
}

Staged Context::gpus() const {
  Staged chosen{devices_, static_cast<std::size_t>(max_memory_.value_or(0))};
  if (chosen.devices.empty()) {
    const bool all = arguments.has("--devices") || cluster::size() > 1;
    chosen.devices.resize(all ? std::max(device_count(), 1) : 1);
    std::iota(chosen.devices.begin(), chosen.devices.end(), 0);
  }
  const int count = staged::gpu_count(chosen);
  if (cluster::size() > 1) chosen.devices = {chosen.devices[cluster::local_rank() % count]};
  return chosen;
}

bool Context::use_float32(const io::NpyReader& input) {
  const io::NpyType type = input.type();
  const bool floating = type.kind == 'f' || type.is_complex();
  const bool narrow = dtype_ == Dtype::of_input ? floating && type.value_bytes <= 4 : use_float32();
  const io::NpyType computed{type.is_complex() ? 'c' : 'f', narrow ? 4 : 8};
  if (computed != type) {
    console.note(fmt::format("{} holds {}, which is converted to {}", input.name(), type.name(),
                             computed.name()));
  }
  if (input.trailing_bytes() > 0) {
    console.warn(fmt::format("{} has {} after its first array, and only that array is read",
                             input.name(), counted(input.trailing_bytes(), "byte")));
  }
  return narrow;
}

Index Context::memory_limit() const {
  return max_memory_ ? *max_memory_ : machine_memory() / 2 / cluster::local_size();
}

void Context::require_memory(std::string_view what, Index bytes) const {
  const Index limit = memory_limit();
  if (bytes <= limit) return;
  throw InputError(fmt::format("{} needs {} bytes of memory{}, and --max-memory is {}{}", what,
                               bytes, bytes < 1024 ? "" : " (" + size_text(bytes) + ")",
                               size_text(limit), max_memory_ ? "" : " by default"));
}

std::string_view backend_name(const Backend& backend) {
  return std::holds_alternative<Cpu>(backend) ? "cpu" : "cuda";
}

std::string backend_text(const Backend& backend) {
  std::string details;
  if (const auto* host = std::get_if<Cpu>(&backend)) {
    details = cpu_instruction_set() + ", " + counted(cpu::thread_count(*host), "thread");
  } else if (const auto* gpus = std::get_if<Staged>(&backend)) {
    for (const int device : gpus->devices) {
      details += fmt::format("{}GPU {}: {}", details.empty() ? "" : ", ", device,
                             device_info(device).name);
    }
  }
  if (cluster::size() > 1) details += fmt::format(", on the first of {} ranks", cluster::size());
  if (details.empty()) return std::string(backend_name(backend));
  return fmt::format("{} ({})", backend_name(backend), details);
}

}  // namespace batchprox::cli
