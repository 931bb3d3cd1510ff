// What --resume goes on from: a run's settings, and the problems that each rank has left.
#pragma once

#include <map>
#include <optional>
#include <string>
#include <vector>

#include "cli/command.hpp"
#include "io/raw_file.hpp"

namespace batchprox::cli {

// Everything that decides a run's result, by the name that the user knows it by.
using Settings = std::map<std::string, std::string>;

// The files of a run, which lie beside its first output. They are empty if it has none.
[[nodiscard]] std::string journal_path(const Arguments& arguments);
[[nodiscard]] std::string records_path(const Arguments& arguments);

// A file's size and time of modification; empty if it is no regular file. With `strict`, also the
// time of its last change of any kind, which no tool can set back.
[[nodiscard]] std::string file_identity(const std::string& path, bool strict = false);

// The flags that can change a result, with each input file as its identity.
[[nodiscard]] Settings flag_settings(const Arguments& arguments, bool strict);
// The same, with the version, the command and the back end.
[[nodiscard]] Settings settings_of(const Context& context, const Backend& backend, bool strict);

// As "--step was 0.5, and is now 1"; empty if nothing differs.
[[nodiscard]] std::string difference(const Settings& before, const Settings& now);

// A run may go on under a later version than the one that began it. If `before` has an earlier
// version than `now`, this gives it to `now`, and returns it.
std::optional<std::string> keep_earlier_version(const Settings& before, Settings& now);

// A text file: a line with the format's version, a line per setting, and a line per assignment. An
// assignment's line has a fixed width and lies within a disk sector, so its rank updates it in
// place.
struct Journal {
  // Problems [next, end) are still to be done by `rank`.
  struct Assignment {
    Index rank;
    Index next;
    Index end;
  };

  Settings settings;
  std::vector<Assignment> assignments;  // In the order of their problems.

  // Whether a file begins as a journal of any format does.
  [[nodiscard]] static bool is_at(const std::string& path);
  // Refuses a file that is damaged, or of another format.
  static Journal load(const std::string& path);
  // Replaces the file, whole or not at all.
  void save(const std::string& path) const;
  // Writes one assignment to the saved file.
  void update(const io::RawFile& file, std::size_t assignment) const;

  [[nodiscard]] Index problems_left() const;
  // Shares what is left evenly among the ranks of this run.
  void share_among_ranks();
};

}  // namespace batchprox::cli
