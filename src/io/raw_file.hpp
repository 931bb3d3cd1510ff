// An open regular file, read and written by position, from any number of threads.
#pragma once

#include <string>
#include <utility>

#include "batchprox/types.hpp"

namespace batchprox::io {

class RawFile {
 public:
  enum class Access { read, write, create };

  RawFile() = default;
  // No access truncates. Messages call the file `name`, or else by its path.
  RawFile(const std::string& path, Access access, const std::string& name = {});
  RawFile(RawFile&& other) noexcept { *this = std::move(other); }
  RawFile& operator=(RawFile&& other) noexcept;
  ~RawFile();

  [[nodiscard]] bool is_open() const { return descriptor_ >= 0; }
  [[nodiscard]] Index size() const;

  // Each moves all of the bytes, or throws.
  void read_at(Index offset, void* to, Index bytes) const;
  void write_at(Index offset, const void* from, Index bytes) const;

  void truncate() const;
  // Returns once what was written is on the disk.
  void sync() const;
  // Claims the file until it is closed. False if it is claimed already, or was renamed since.
  [[nodiscard]] bool claim(const std::string& path) const;

 private:
  [[noreturn]] void fail(const char* doing) const;

  int descriptor_ = -1;
  std::string name_;
};

}  // namespace batchprox::io
