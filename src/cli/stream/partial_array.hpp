// An output of a chunked run, while it is unfinished.
#pragma once

#include <string>

#include "cli/stream/chunked_run.hpp"
#include "io/output_file.hpp"

namespace batchprox::cli {

// Until it is sealed, the run's mark stands where the .npy header will. So nobody can load a
// partial file as a result, and no other run can resume into it.
class PartialArray {
 public:
  PartialArray(const ChunkedBatch& batch, const ChunkedBatch::Output& output, std::string mark,
               io::OutputFile::Start start);

  // Refuses a file that lacks the mark, or is too short to hold the problems before `end`.
  void check_holds(Index end) const;

  void write(const Chunk& chunk, const void* from, Index bytes) const;
  void read(Index first, void* to, Index bytes) const;
  void seal() const;

  [[nodiscard]] io::OutputFile& file() { return file_; }

 private:
  [[nodiscard]] Index position(Index problem) const;

  const ChunkedBatch& batch_;
  std::string partial_path_;
  std::string preamble_;
  std::string mark_;
  bool by_block_;
  Index unit_bytes_;  // Of a problem, or of a block.
  io::OutputFile file_;
};

// If the unfinished records of `path` begin with `earlier_mark`, rewrites them from the batch's
// earlier size to its present one, under `mark`. It does so whole or not at all.
void widen_records(const ChunkedBatch& batch, const std::string& path, std::string earlier_mark,
                   std::string mark);

}  // namespace batchprox::cli
