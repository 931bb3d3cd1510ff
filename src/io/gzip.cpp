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

// The largest window, in gzip's wrapper.
constexpr int gzip_window_bits = 15 + 16;

InputStream::InputStream(std::string path, Index max_bytes)
    : path_(std::move(path)),
      max_bytes_(max_bytes > 0 ? max_bytes : sysconf(_SC_PHYS_PAGES) * sysconf(_SC_PAGESIZE) / 2),
      file_(std::fopen(path_.c_str(), "rbe"), std::fclose),
      buffer_(1 << 16, '\0') {
  struct stat status{};
  if (!file_ || ::stat(path_.c_str(), &status) != 0) {
    refuse("cannot read ", path_, ": ", std::strerror(errno));
  }
  stored_bytes_ = S_ISREG(status.st_mode) ? status.st_size : 0;
  if (stored_bytes_ > max_bytes_) {
    refuse(path_, " has ", stored_bytes_, " bytes and is read whole, which needs more than the ",
           "memory limit of ", max_bytes_, " bytes");
  }
  if (!has_input() || !input_.starts_with("\x1F\x8B")) return;
  inflater_.reset(new z_stream{}, [](z_stream* stream) {
    inflateEnd(stream);
    delete stream;
  });
  if (inflateInit2(inflater_.get(), gzip_window_bits) != Z_OK) throw std::bad_alloc();
}

bool InputStream::has_input() {
  if (!input_.empty()) return true;
  input_ = {buffer_.data(), std::fread(buffer_.data(), 1, buffer_.size(), file_.get())};
  if (std::ferror(file_.get()) != 0) refuse("cannot read ", path_, ": ", std::strerror(errno));
  bytes_read_ += std::ssize(input_);
  return !input_.empty();
}

std::size_t InputStream::copy_to(char* to, std::size_t count) {
  const std::size_t copied = input_.copy(to, count);
  input_.remove_prefix(copied);
  return copied;
}

// zlib's own gzread passes over whatever follows a member and is not another.
std::size_t InputStream::inflate_to(char* to, std::size_t count) {
  z_stream& stream = *inflater_;
  if (!within_member_) {
    input_.remove_prefix(std::min(input_.find_first_not_of('\0'), input_.size()));
    if (input_.empty()) return 0;
    inflateReset(&stream);
  }
  stream.next_in = reinterpret_cast<const Bytef*>(input_.data());
  stream.avail_in = static_cast<uInt>(input_.size());
  stream.next_out = reinterpret_cast<Bytef*>(to);
  stream.avail_out = static_cast<uInt>(count);
  const int state = inflate(&stream, Z_NO_FLUSH);
  if (state != Z_OK && state != Z_STREAM_END) {
    refuse(path_, " is compressed with gzip, and is damaged or cut off");
  }
  within_member_ = state == Z_OK;
  input_.remove_prefix(input_.size() - stream.avail_in);
  return count - stream.avail_out;
}

bool InputStream::append_to(std::string& bytes, std::size_t count) {
  std::size_t held = bytes.size();
  const std::size_t wanted = held + count;
  bytes.resize(wanted);
  while (held < wanted && (has_input() || within_member_)) {
    char* const to = bytes.data() + held;
    held += inflater_ ? inflate_to(to, wanted - held) : copy_to(to, wanted - held);
  }
  bytes.resize(held);
  check_size(std::ssize(bytes));
  return held == wanted;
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
  if (bytes > unchecked_gzip_bytes && bytes / max_gzip_ratio > bytes_read_) {
    refuse(path_, " expands past the limit of ", max_gzip_ratio,
           " times its size; if it is meant to, unpack it first");
  }
}

std::string gzip(std::string_view bytes) {
  constexpr int memory_level = 8;
  z_stream stream{};
  if (deflateInit2(&stream, Z_DEFAULT_COMPRESSION, Z_DEFLATED, gzip_window_bits, memory_level,
                   Z_DEFAULT_STRATEGY) != Z_OK) {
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
