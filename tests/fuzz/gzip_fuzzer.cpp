// Any bytes are read or refused. Packed as two members, with padding between, they all come back.
#include <sys/mman.h>
#include <unistd.h>

#include <cstdint>
#include <cstdlib>
#include <optional>

#include "io/gzip.hpp"

namespace {

std::optional<std::string> read_back(const std::string& bytes) {
  static const int file = memfd_create("fuzz", 0);
  if (ftruncate(file, 0) != 0 || pwrite(file, bytes.data(), bytes.size(), 0) < 0) std::abort();
  try {
    batchprox::io::InputStream stream("/proc/self/fd/" + std::to_string(file), 1 << 24);
    std::string all;
    while (stream.append_to(all, 100)) continue;
    return all;
  } catch (const batchprox::InvalidArgument&) {
    return std::nullopt;
  }
}

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  using batchprox::io::gzip;
  const std::string bytes(data, data + size);
  if (read_back(bytes) != bytes && !bytes.starts_with("\x1F\x8B")) std::abort();
  const std::string first = gzip(bytes.substr(0, size / 2));
  if (read_back(first + std::string(size % 3, '\0') + gzip(bytes.substr(size / 2))) != bytes) {
    std::abort();
  }
  // Whatever follows a member is padding, or more members, or is refused.
  const std::size_t rest = bytes.find_first_not_of('\0');
  const bool foreign = rest != std::string::npos && bytes.substr(rest, 2) != "\x1F\x8B";
  if (foreign && read_back(first + bytes)) std::abort();
  return 0;
}
