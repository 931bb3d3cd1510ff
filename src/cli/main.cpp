// Parses the command line, runs the command, and turns its end into an exit status.
#include <fcntl.h>
#include <unistd.h>

#include <CLI/App.hpp>
#include <CLI/Config.hpp>
#include <CLI/Formatter.hpp>
#include <new>

#include "cli/command.hpp"
#include "io/temporary.hpp"
#include "io/text_file.hpp"

namespace batchprox::cli {
namespace {

void declare(CLI::App& app, const Flag& flag, const char* group) {
  const std::string name(flag.name);
  const std::string help(flag.help);
  CLI::Option* option = flag.value.empty() ? app.add_flag(name, help)->disable_flag_override()
                                           : app.add_option(name, CLI::callback_t(), help);
  option->type_name(std::string(flag.value))->group(group);
  option->required((flag.traits & Flag::required) != 0);
  if ((flag.traits & Flag::repeated) != 0) option->expected(1, -1)->allow_extra_args();
}

void collect(const CLI::App& app, const std::vector<Flag>& flags,
             std::vector<Arguments::Given>& given) {
  for (const Flag& flag : flags) {
    const std::string name(flag.name.substr(flag.name.find(',') + 1));
    const CLI::Option& option = *app.get_option(name);
    if (option.count() == 0) continue;
    if (option.count() > 1 && !flag.value.empty() && (flag.traits & Flag::repeated) == 0) {
      throw io::InputError(name + " was given more than once");
    }
    given.push_back(
        {name, flag.value.empty() ? std::vector<std::string>() : option.results(), flag.traits});
  }
}

std::string joined(const std::vector<std::string>& words) {
  std::string text;
  for (const std::string& word : words) text += (text.empty() ? "" : " ") + word;
  return text;
}

Exit run_on_any_backend(const Command& command, Context& context) {
  try {
    return command.run(context);
  } catch (const OutOfDeviceMemory& shortage) {
    if (!context.fall_back_to_cpu(shortage.what())) throw;
  }
  return command.run(context);
}

Exit run_command(const Command& command, Context& context) {
  std::vector<Exit> earlier;
  if (const auto status = cluster::leads() ? context.commit.finish_stopped_run() : std::nullopt) {
    earlier.push_back(*status);
  }
  earlier = cluster::gather(earlier);
  if (!earlier.empty()) return cluster::leads() ? earlier.front() : Exit::done;
  const Exit status = run_on_any_backend(command, context);
  context.commit.finish(status);
  return status;
}

Exit run(int argc, char** argv) {
  CLI::App app("Batched proximity operators on CUDA and CPU", "batchprox");
  app.set_version_flag("--version", "batchprox " + std::string(version()));
  app.require_subcommand(0, 1);
  app.footer("batchprox SUBCOMMAND --help lists a command's flags.");
  for (const Command& command : commands()) {
    CLI::App& parser = *app.add_subcommand(std::string(command.name), std::string(command.help));
    for (const Flag& flag : command.flags) declare(parser, flag, "Options");
    for (const Flag& flag : common_flags()) declare(parser, flag, "Options of every command");
    parser.footer(
        "Exit status: 0 done; 2 bad usage or input, with nothing written; 3 done, but some\n"
        "problems are flagged or did not converge; 1 anything else.");
  }

  try {
    app.parse(argc, argv);
  } catch (const CLI::Success& request) {
    if (cluster::leads()) app.exit(request);
    return Exit::done;
  } catch (const CLI::ParseError& error) {
    const auto chosen = app.get_subcommands();
    const std::string command = chosen.empty() ? "" : chosen.front()->get_name() + " ";
    std::string fault = error.what();
    // CLI11 2.1 lists these backwards.
    if (dynamic_cast<const CLI::ExtrasError*>(&error) != nullptr)
      fault = "not expected: " + joined(app.remaining(/*recurse=*/true));
    throw io::InputError(fault + " (see batchprox " + command + "--help)");
  }

  std::string names;
  for (const Command& command : commands()) {
    names.append(names.empty() ? "" : ", ").append(command.name);
    const CLI::App& parser = *app.get_subcommand(std::string(command.name));
    if (parser.count() == 0) continue;
    std::vector<Arguments::Given> given;
    collect(parser, command.flags, given);
    collect(parser, common_flags(), given);
    Context context(command.name, Arguments(std::move(given)));
    return run_command(command, context);
  }
  throw io::InputError("give a command: " + names + " (see batchprox --help)");
}

struct Ending {
  Exit status;
  std::string failure = {};
};

Ending run_to_end(int argc, char** argv) {
  try {
    const Exit status = run(argc, argv);
    flush_standard_output();
    return {status};
  } catch (const cluster::PeerFailed&) {
    return {Exit::failed};
  } catch (const Cancelled&) {
    return {Exit::failed};  // Only another rank's failure cancels a solve.
  } catch (const InvalidArgument& error) {
    return {Exit::bad_input, error.what()};
  } catch (const std::bad_alloc&) {
    return {Exit::failed, "out of memory; for .npy input, try a lower --max-memory"};
  } catch (const std::exception& error) {
    return {Exit::failed, error.what()};
  }
}

// The next file to be opened would take the number of a closed stream, and receive its text.
bool fill_closed_streams() {
  for (const int stream : {STDIN_FILENO, STDOUT_FILENO, STDERR_FILENO}) {
    if (::fcntl(stream, F_GETFD) < 0 && ::open("/dev/null", O_RDWR) != stream) return false;
  }
  return true;
}

}  // namespace
}  // namespace batchprox::cli

int main(int argc, char** argv) {
  namespace cli = batchprox::cli;
  if (!cli::fill_closed_streams()) return static_cast<int>(cli::Exit::failed);
  cli::cluster::start(argc, argv);
  batchprox::io::SignalGuard::install();
  const cli::Ending ending = cli::run_to_end(argc, argv);
  return cli::cluster::finish(static_cast<int>(ending.status),
                              batchprox::io::printable(ending.failure));
}
