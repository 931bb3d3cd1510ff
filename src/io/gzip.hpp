// Files that may be compressed with gzip.
#pragma once

#include <cstdio>
#include <memory>
#include <string>
#include <string_view>

#include "batchprox/types.hpp"

struct z_stream_s;

namespace batchprox::io {

// Reads a file or a pipe into memory, and unpacks it if its first bytes are those of gzip. Every
// byte must then belong to a sound member, or be zero padding after one.
class InputStream {
 public:
  // Refuses more than `max_bytes`, where 0 stands for half of the machine's memory.
  explicit InputStream(std::string path, Index max_bytes = 0);
  InputStream(const InputStream&) = delete;
  InputStream& operator=(const InputStream&) = delete;

  // The size on the disk, or 0 for a pipe.
  [[nodiscard]] Index stored_bytes() const { return stored_bytes_; }
  // Appends up to `count` bytes, and returns whether more may follow.
  bool append_to(std::string& bytes, std::size_t count);
  [[nodiscard]] std::string read_all();

 private:
  // Reads on if no input is left, and returns whether there is any.
  bool has_input();
  std::size_t copy_to(char* to, std::size_t count);
  std::size_t inflate_to(char* to, std::size_t count);
  void check_size(Index bytes) const;

  std::string path_;
  Index max_bytes_;
  Index stored_bytes_ = 0;
  std::unique_ptr<std::FILE, int (*)(std::FILE*)> file_;
  std::string buffer_;
  std::string_view input_;  // What is left of the buffer.
  Index bytes_read_ = 0;
  std::shared_ptr<z_stream_s> inflater_;  // Null if the file is not compressed.
  bool within_member_ = false;
};

// One gzip member. Members may follow each other in a file, and unpack as one.
[[nodiscard]] std::string gzip(std::string_view bytes);

}  // namespace batchprox::io
