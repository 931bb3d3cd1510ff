// Files that may be compressed with gzip.
#pragma once

#include <memory>
#include <string>
#include <string_view>

#include "batchprox/types.hpp"

struct gzFile_s;

namespace batchprox::io {

// Reads a file or a pipe into memory, and unpacks it if its first bytes are those of gzip.
class InputStream {
 public:
  // Refuses more than `max_bytes`, where 0 stands for half of the machine's memory.
  explicit InputStream(std::string path, Index max_bytes = 0);

  // The size on the disk, or 0 for a pipe.
  [[nodiscard]] Index stored_bytes() const { return stored_bytes_; }
  // Appends up to `count` bytes, and returns whether more may follow.
  bool append_to(std::string& bytes, std::size_t count);
  [[nodiscard]] std::string read_all();

 private:
  void check_size(Index bytes) const;

  std::string path_;
  Index max_bytes_;
  Index stored_bytes_ = 0;
  std::unique_ptr<gzFile_s, int (*)(gzFile_s*)> file_;
};

// One gzip member. Members may follow each other in a file, and unpack as one.
[[nodiscard]] std::string gzip(std::string_view bytes);

}  // namespace batchprox::io
