// The last step of a run: its outputs get their names, all of them or none.
//
// Several renames are not one operation. So the journal first records them, with the run's summary
// and exit status, and from then on any later run can finish them. The journal is removed last.
#pragma once

#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "io/output_file.hpp"

namespace batchprox::cli {

class Context;
enum class Exit;

class Commit {
 public:
  explicit Commit(Context& context) : context_(context) {}

  // For a command, once: hands over its finished outputs. Null pointers are skipped. What it prints
  // to standard output from here on appears once they have their names.
  void add(std::vector<io::OutputFile*> outputs);
  // What --resume needs until the commit is recorded: the journal of the chunks, and their records.
  void hold(std::unique_ptr<io::Temporary> journal, io::OutputFile* records);

  // For the frame, on the first rank, before the command: finishes the commit of a stopped run. If
  // this run would only repeat that one, returns its status.
  [[nodiscard]] std::optional<Exit> finish_stopped_run();
  // For the frame, after the command.
  void finish(Exit status);

 private:
  void rename_outputs();

  Context& context_;
  std::vector<io::OutputFile> outputs_;
  std::optional<io::OutputFile> records_;
  std::unique_ptr<io::Temporary> chunk_journal_;
  std::optional<io::OutputFile> journal_;
};

}  // namespace batchprox::cli
