#include "io/gzip.hpp"

#include <sys/stat.h>
#include <unistd.h>
#define ZLIB_CONST
#include <zlib.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <cstring>
#include <new>

#include "core/check.hpp"
#include "io/text_limits.hpp"

namespace batchprox::io {

using detail::refuse;

InputStream::InputStream(std::string path, Index max_bytes)
    : path_(std::move(path)),
      max_bytes_(max_bytes > 0 ? max_bytes : sysconf(_SC_PHYS_PAGES) * sysconf(_SC_PAGESIZE) / 2),
      file_(gzopen(path_.c_str(), "rbe"), gzclose) {
  struct stat status{};
  if (!file_ || ::stat(path_.c_str(), &status) != 0) {
    refuse("cannot read ", path_, ": ", std::strerror(errno));
  }
  stored_bytes_ = S_ISREG(status.st_mode) ? status.st_size : 0;
  if (stored_bytes_ > max_bytes_) {
    refuse(path_, " has ", stored_bytes_, " bytes and is read whole, which needs more than the ",
           "memory limit of ", max_bytes_, " bytes");
  }
}

bool InputStream::append_to(std::string& bytes, std::size_t count) {
  const std::size_t held = bytes.size();
  bytes.resize(held + count);
  const int read = gzread(file_.get(), bytes.data() + held, static_cast<unsigned>(count));
  int error = Z_OK;
  gzerror(file_.get(), &error);
  if (error == Z_ERRNO) refuse("cannot read ", path_, ": ", std::strerror(errno));
  if (error != Z_OK) refuse(path_, " is compressed with gzip, and is damaged or cut off");
  bytes.resize(held + read);
  check_size(std::ssize(bytes));
  return static_cast<std::size_t>(read) == count;
}

std::string InputStream::read_all() {
  std::string bytes;
  while (append_to(bytes, 1 << 20)) continue;
  return bytes;
}

void InputStream::check_size(Index bytes) const {
  if (bytes > max_bytes_) {
    refuse(path_, " expands past the memory limit of ", max_bytes_, " bytes, and is read whole");
  }
  // A pipe cannot tell how much of it has been read.
  const Index consumed = gzoffset(file_.get());
  if (bytes > unchecked_gzip_bytes && consumed > 0 && bytes / max_gzip_ratio > consumed) {
    refuse(path_, " expands past the limit of ", max_gzip_ratio,
           " times its size; if it is meant to, unpack it first");
  }
}

std::string gzip(std::string_view bytes) {
  constexpr int window_bits = 15, gzip_wrapper = 16, memory_level = 8;
  z_stream stream{};
  if (deflateInit2(&stream, Z_DEFAULT_COMPRESSION, Z_DEFLATED, window_bits + gzip_wrapper,
                   memory_level, Z_DEFAULT_STRATEGY) != Z_OK) {
    throw std::bad_alloc();
  }
  const std::unique_ptr<z_stream, int (*)(z_stream*)> owner(&stream, deflateEnd);
  std::string packed;
  std::array<char, 1 << 16> buffer{};
  for (int state = Z_OK; state != Z_STREAM_END;) {
    // zlib counts in 32 bits.
    stream.next_in = reinterpret_cast<const Bytef*>(bytes.data());
    stream.avail_in = static_cast<uInt>(std::min<std::size_t>(bytes.size(), 1 << 30));
    stream.next_out = reinterpret_cast<Bytef*>(buffer.data());
    stream.avail_out = buffer.size();
    const std::size_t offered = stream.avail_in;
    state = deflate(&stream, offered == bytes.size() ? Z_FINISH : Z_NO_FLUSH);
    bytes.remove_prefix(offered - stream.avail_in);
    packed.append(buffer.data(), buffer.size() - stream.avail_out);
  }
  return packed;
}

}  // namespace batchprox::io
