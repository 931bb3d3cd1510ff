// The frame of the command line. A command is a file NAME_command.cpp or NAME/command.cpp here,
// listed in CMakeLists.txt:
//
//   Exit run_smooth(Context& context) { ... }
//
//   const Registration smooth_command({
//       .name = "smooth",
//       .help = "Smooth signals",
//       .flags = {{"IN", "FILE", "The signals", Flag::required},
//                 {"-o,--output", "FILE", "The result", Flag::required | Flag::output},
//                 resume_flag},
//       .run = run_smooth});
//
// The frame adds the common flags, and refuses outputs that clash with each other or with an
// input. It gives their names to the outputs that the command has added to `context.commit`.
// It turns an InvalidArgument into status 2 and any other exception into 1. On Ctrl-C it
// removes the unfinished OutputFiles and ends the process.
#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "batchprox/backend.hpp"
#include "cli/arguments.hpp"
#include "cli/console.hpp"
#include "cli/stream/cluster.hpp"
#include "cli/stream/commit.hpp"

namespace batchprox::cli {

enum class Exit { done = 0, failed = 1, bad_input = 2, flagged = 3 };

// What `--backend auto` weighs, for the whole run. Within a factor of a few is close enough.
struct Work {
  double bytes = 0;         // That would cross to a GPU and back.
  double core_seconds = 0;  // That one CPU core would take.
};

// A command's flags, its console, and what the common flags mean.
class Context {
 public:
  Context(std::string_view command_name, Arguments given);

  // Cpu, or Staged on this rank's GPUs. Throws if a GPU is demanded and there is none. `auto`
  // passes over a GPU that cannot be used, with a note.
  [[nodiscard]] Backend backend(const Work& work);

  // After a GPU has run out of memory: if `auto` chose it and the command can start again, makes
  // backend() give the CPU from now on, and returns true.
  [[nodiscard]] bool fall_back_to_cpu(std::string_view reason);

  // Whether to compute in float32: by --dtype, or else by the input's type. Notes a conversion.
  [[nodiscard]] bool use_float32(const io::NpyReader& input);
  // The same for a table.
  [[nodiscard]] bool use_float32() const { return dtype_ == Dtype::float32; }

  // --max-memory, or else this rank's part of half the machine's memory.
  [[nodiscard]] Index memory_limit() const;
  // Refuses more than that, as "WHAT needs 900 bytes of memory, ...".
  void require_memory(std::string_view what, Index bytes) const;

  // --threads, where 0 is all.
  [[nodiscard]] Cpu cpu() const { return cpu_; }

  std::string_view command;
  Arguments arguments;
  Console console;
  Commit commit{*this};

 private:
  enum class Choice { automatic, cpu, cuda };
  enum class Dtype { of_input, float32, float64 };
  [[nodiscard]] Staged gpus() const;

  Choice choice_;
  bool auto_chose_gpu_ = false;
  Dtype dtype_;
  Cpu cpu_;
  std::vector<int> devices_;
  std::optional<Index> max_memory_;
};

// Whether two paths lead to one name in one folder.
[[nodiscard]] bool same_place(const std::string& one, const std::string& other);

// "cpu" or "cuda", for JSON.
[[nodiscard]] std::string_view backend_name(const Backend& backend);
// "cpu (AVX2, 8 threads)" or "cuda (GPU 0: Tesla T4)", with the ranks if there are several.
[[nodiscard]] std::string backend_text(const Backend& backend);

struct Command {
  std::string_view name;
  std::string_view help;
  std::vector<Flag> flags;
  Exit (*run)(Context&);
};

inline constexpr Flag resume_flag{"--resume", "", "Go on from the finished chunks of a stopped run",
                                  Flag::neutral};

// Adds a command to the program, from the initialiser of a global.
struct Registration {
  explicit Registration(Command command);
};

// For main(): the registered commands, and the flags that they all take.
[[nodiscard]] const std::vector<Command>& commands();
[[nodiscard]] const std::vector<Flag>& common_flags();

}  // namespace batchprox::cli
