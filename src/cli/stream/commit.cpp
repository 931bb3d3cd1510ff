#include "cli/stream/commit.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <filesystem>
#include <fstream>
#include <iomanip>
#include <sstream>

#include "cli/stream/journal.hpp"

namespace batchprox::cli {
namespace {

namespace fs = std::filesystem;

constexpr std::string_view commit_title = "batchprox commit format 1";

// The journal's text is this head, then the summary, then the exit status as one digit.
struct CommitHead {
  struct Rename {
    std::string target;
    // As `file_identity` gives them, so that no file is touched that has changed since.
    std::string old_file, new_file;

    [[nodiscard]] bool is_pending() const {
      return file_identity(io::OutputFile::partial_path(target)) == new_file &&
             file_identity(target) == old_file;
    }
    [[nodiscard]] bool is_done() const {
      return file_identity(target) == new_file && !is_pending();
    }
  };

  std::string settings;
  std::string summary_form;
  std::vector<Rename> renames;
};

// Targets are kept relative to the journal, so that their folder may move.
std::string text_of(const CommitHead& head, const fs::path& folder) {
  std::ostringstream text;
  text << commit_title << '\n'
       << std::quoted(head.settings) << '\n'
       << head.summary_form << ' ' << head.renames.size() << '\n';
  for (const CommitHead::Rename& rename : head.renames) {
    text << fs::proximate(fs::absolute(rename.target), folder) << ' '
         << std::quoted(rename.old_file) << ' ' << std::quoted(rename.new_file) << '\n';
  }
  return text.str();
}

fs::path folder_of(const std::string& path) {
  return fs::weakly_canonical(fs::absolute(path).parent_path());
}

struct StoredCommit : CommitHead {
  // None if the file does not record a commit.
  static std::optional<StoredCommit> load(const std::string& path) {
    std::ifstream file(path, std::ios::binary);
    std::string title(commit_title.size(), '\0');
    if (!file.read(title.data(), std::ssize(title)) || title != commit_title) return std::nullopt;
    StoredCommit stored;
    std::size_t count = 0;
    file >> std::quoted(stored.settings) >> stored.summary_form >> count;
    for (Rename rename; stored.renames.size() < count && file >> std::quoted(rename.target) >>
                                                             std::quoted(rename.old_file) >>
                                                             std::quoted(rename.new_file);) {
      rename.target = (folder_of(path) / rename.target).lexically_normal();
      stored.renames.push_back(rename);
    }
    stored.summary_start = file.ignore().tellg();
    stored.summary_end = file.seekg(-1, std::ios::end).tellg();
    stored.status = static_cast<Exit>(file.get() - '0');
    if (!file || count == 0 || (stored.status != Exit::done && stored.status != Exit::flagged)) {
      throw io::InputError(path + " is damaged");
    }
    return stored;
  }

  Index summary_start = 0, summary_end = 0;
  Exit status = Exit::done;
};

bool replaces_input(const Arguments& arguments, const std::string& output) {
  return arguments.has("IN") && same_place(arguments.text("IN"), output);
}

bool is_in_place(const Arguments& arguments) {
  return replaces_input(arguments, arguments.text("--output"));
}

// What makes a later run the same run. An input that is replaced is known by its rename.
std::string run_settings(const Context& context) {
  Settings settings = flag_settings(context.arguments, /*strict=*/true);
  if (is_in_place(context.arguments)) settings["IN"] = "the output";
  std::string text(context.command);
  for (const auto& [name, value] : settings) text += fmt::format("; {} {}", name, value);
  return text;
}

std::string summary_form(const Arguments& arguments) {
  return arguments.has("--json") ? "json" : arguments.has("--quiet") ? "quiet" : "text";
}

void print_summary(Context& context, const std::string& path, const StoredCommit& stored) {
  if (stored.summary_form != summary_form(context.arguments)) {
    Json(context.console).field("finished_stopped_run", true);
    return;
  }
  const io::RawFile file(path, io::RawFile::Access::read);
  std::string piece;
  for (Index at = stored.summary_start; at < stored.summary_end; at += std::ssize(piece)) {
    piece.resize(std::min<Index>(stored.summary_end - at, 1 << 20));
    file.read_at(at, piece.data(), std::ssize(piece));
    context.console.write(piece);
  }
}

void remove_journal(const Arguments& arguments, const StoredCommit& stored) {
  for (const CommitHead::Rename& rename : stored.renames) {
    io::OutputFile::remove_leftovers(rename.target);
  }
  io::OutputFile::remove_leftovers(records_path(arguments));
  fs::remove(journal_path(arguments));
}

}  // namespace

void Commit::add(std::vector<io::OutputFile*> outputs) {
  std::erase(outputs, nullptr);
  if (outputs.empty()) return;
  // The input goes last. As long as it is the old one, starting again is safe.
  std::stable_partition(outputs.begin(), outputs.end(), [&](const io::OutputFile* output) {
    return !replaces_input(context_.arguments, output->target());
  });
  CommitHead head{run_settings(context_), summary_form(context_.arguments), {}};
  for (io::OutputFile* output : outputs) {
    output->sync();
    const std::string& target = outputs_.emplace_back(std::move(*output)).target();
    head.renames.push_back(
        {target, file_identity(target), file_identity(io::OutputFile::partial_path(target))});
  }
  const std::string path = journal_path(context_.arguments);
  journal_.emplace(path).write(text_of(head, folder_of(path)));
  context_.console.divert(&*journal_);
}

void Commit::hold(std::unique_ptr<io::Temporary> journal, io::OutputFile* records) {
  chunk_journal_ = std::move(journal);
  if (records != nullptr) records_.emplace(std::move(*records));
}

void Commit::finish(Exit status) {
  if (!journal_) return;
  context_.console.divert(nullptr);
  journal_->write(std::to_string(static_cast<int>(status)));
  {
    const io::SignalGuard guard;
    journal_->commit();
    if (chunk_journal_) chunk_journal_->keep(io::Keep::always);
    for (io::OutputFile& output : outputs_) output.keep(io::Keep::always);
    rename_outputs();
  }
  records_.reset();
  const std::string path = journal_path(context_.arguments);
  const std::optional<StoredCommit> stored = StoredCommit::load(path);
  if (!stored) throw io::SystemError(path + " was removed during the run");
  print_summary(context_, path, *stored);
  // A run that fails may be run again, which must not work on its own result.
  if (is_in_place(context_.arguments)) flush_standard_output();
  remove_journal(context_.arguments, *stored);
}

void Commit::rename_outputs() {
  std::vector<io::OutputFile*> files;
  files.reserve(outputs_.size());
  for (io::OutputFile& output : outputs_) files.push_back(&output);
  try {
    io::OutputFile::commit_together(files);
  } catch (const io::SystemError& error) {
    throw io::SystemError(fmt::format("{}. The results are kept: run again, or delete {}",
                                      error.what(), journal_path(context_.arguments)));
  }
  outputs_.clear();
}

std::optional<Exit> Commit::finish_stopped_run() {
  const Arguments& arguments = context_.arguments;
  for (const Arguments::Given& flag : arguments.given()) {
    if ((flag.traits & Flag::output) == 0) continue;
    io::OutputFile::refuse_if_busy(flag.values.front());
  }
  const std::string path = journal_path(arguments);
  if (std::error_code error; path.empty() || !fs::exists(path, error)) return std::nullopt;
  const io::RawFile lock(path, io::RawFile::Access::write);
  const std::optional<StoredCommit> stored = StoredCommit::load(path);
  if (!stored) {
    if (Journal::is_at(path)) return std::nullopt;
    throw io::InputError(path + " is in the way; move it, or choose another output");
  }
  if (!lock.claim(path)) io::refuse_busy(stored->renames.back().target);

  using Rename = CommitHead::Rename;
  const auto is_intact = [](const Rename& each) { return each.is_done() || each.is_pending(); };
  const bool intact = std::ranges::all_of(stored->renames, is_intact);
  const bool in_place = is_in_place(arguments);
  if (!intact && !(in_place && stored->renames.back().is_done())) {
    context_.console.note("starting again, since the outputs of a stopped run have changed");
    remove_journal(arguments, *stored);
    return std::nullopt;
  }
  for (const Rename& rename : stored->renames) {
    if (rename.is_pending()) outputs_.emplace_back(rename.target, io::OutputFile::Start::resume);
  }
  rename_outputs();
  context_.console.note(
      "a stopped run had finished its work, and its outputs now have their names");

  const bool repeated =
      stored->settings == run_settings(context_) && (in_place || arguments.has("--resume"));
  if (repeated) {
    print_summary(context_, path, *stored);
    flush_standard_output();
    if (stored->status == Exit::flagged) {
      context_.console.warn("some of its problems are flagged, or did not converge");
    }
  }
  remove_journal(arguments, *stored);
  if (repeated) return stored->status;
  if (!in_place) return std::nullopt;
  throw io::SystemError(fmt::format(
      "{} now holds the result of a stopped run with other flags; run again to take that as input",
      arguments.text("IN")));
}

}  // namespace batchprox::cli
