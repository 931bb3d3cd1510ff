// Output files that appear whole or not at all.
#pragma once

#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "io/error.hpp"
#include "io/raw_file.hpp"
#include "io/temporary.hpp"

namespace batchprox::io {

// Bytes go to PATH.partial, which commit() renames. Without a commit, whether by an exception or
// by Ctrl-C, that file is removed and an earlier PATH is untouched. Open outputs before a long
// solve, so that a bad path is refused at once. A PATH that ends in .gz is compressed, and one
// that ends as a foreign format does, such as .xlsx, is refused.
class OutputFile {
 public:
  enum class Start {
    fresh,
    resume,  // Take over the partial file of an earlier run.
    join,    // Write into the partial file of another rank, which commits or removes it.
  };

  explicit OutputFile(const std::string& path, Start start = Start::fresh);

  // Appends. It is not buffered, so pass large pieces.
  void write(std::string_view bytes);
  void write_at(Index offset, const void* from, Index bytes) const;
  void sync() const { file_.sync(); }
  void keep(Keep keep);
  // Its path, with symbolic links followed.
  [[nodiscard]] const std::string& target() const { return target_; }

  void commit() { commit_together({this}); }
  // Every file gets its name, or none does. Null pointers are skipped.
  static void commit_together(std::vector<OutputFile*> files);

  // Where the bytes for `path` are until the commit.
  [[nodiscard]] static std::string partial_path(const std::string& path);
  static void refuse_if_busy(const std::string& path);
  // Removes what a stopped run left beside `path`, unless a live one is writing there.
  static void remove_leftovers(const std::string& path);

 private:
  std::string target_;
  std::string partial_;
  bool packed_;
  RawFile file_;
  std::unique_ptr<Temporary> temporary_;  // After file_: the name goes while the claim holds.
  Index appended_ = 0;
};

// Says that another run is writing `path`.
[[noreturn]] void refuse_busy(const std::string& path);

}  // namespace batchprox::io
