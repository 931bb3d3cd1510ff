#include "io/raw_file.hpp"

#include <fcntl.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cerrno>
#include <system_error>

#include "io/error.hpp"

namespace batchprox::io {
namespace {

std::string reason(int error) { return std::generic_category().message(error); }

}  // namespace

RawFile::RawFile(const std::string& path, Access access, const std::string& name)
    : name_(name.empty() ? path : name) {
  // Opening a pipe would wait for its other end. A file that is also open for reading lets an NFS
  // client write back whole pages, over the bytes of other ranks.
  int flags = O_CLOEXEC | O_NONBLOCK | (access == Access::read ? O_RDONLY : O_WRONLY | O_NOFOLLOW);
  if (access == Access::create) flags |= O_CREAT;
  const std::string refusal = (access == Access::read ? "cannot read " : "cannot write ") + name_;
  const int descriptor = ::open(path.c_str(), flags, 0666);
  if (descriptor < 0) {
    const int error = errno;
    if (error == ENOSPC || error == EDQUOT || error == EIO) {
      throw SystemError(refusal + ": " + reason(error));
    }
    throw InputError(refusal + ": " + reason(error));
  }
  struct stat status{};
  if (::fstat(descriptor, &status) != 0 || !S_ISREG(status.st_mode)) {
    ::close(descriptor);
    throw InputError(refusal + (S_ISDIR(status.st_mode)
                                    ? ": it is a folder"
                                    : ": it is a pipe or a device, and must be a regular file"));
  }
  descriptor_ = descriptor;
}

RawFile& RawFile::operator=(RawFile&& other) noexcept {
  std::swap(descriptor_, other.descriptor_);
  std::swap(name_, other.name_);
  return *this;
}

RawFile::~RawFile() {
  if (is_open()) ::close(descriptor_);
}

Index RawFile::size() const {
  struct stat status{};
  if (::fstat(descriptor_, &status) != 0) fail("read");
  return status.st_size;
}

void RawFile::read_at(Index offset, void* to, Index bytes) const {
  for (Index done = 0; done < bytes;) {
    const Index count =
        ::pread(descriptor_, static_cast<char*>(to) + done, bytes - done, offset + done);
    if (count == 0) throw SystemError("cannot read " + name_ + ": it shrank while it was in use");
    if (count < 0 && errno != EINTR) fail("read");
    if (count > 0) done += count;
  }
}

void RawFile::write_at(Index offset, const void* from, Index bytes) const {
  for (Index done = 0; done < bytes;) {
    const Index count =
        ::pwrite(descriptor_, static_cast<const char*>(from) + done, bytes - done, offset + done);
    if (count < 0 && errno != EINTR) fail("write");
    if (count > 0) done += count;
  }
}

void RawFile::truncate() const {
  if (::ftruncate(descriptor_, 0) != 0) fail("write");
}

void RawFile::sync() const {
  if (::fdatasync(descriptor_) != 0 && errno != EINVAL) fail("write");
}

bool RawFile::claim(const std::string& path) const {
  // Some cluster file systems have no locks; only a lock that is held is a refusal.
  if (::flock(descriptor_, LOCK_EX | LOCK_NB) != 0 && errno == EWOULDBLOCK) return false;
  struct stat opened{};
  struct stat named{};
  return ::fstat(descriptor_, &opened) == 0 && ::stat(path.c_str(), &named) == 0 &&
         opened.st_ino == named.st_ino;
}

void RawFile::fail(const char* doing) const {
  const int error = errno;
  throw SystemError(std::string("cannot ") + doing + " " + name_ + ": " + reason(error));
}

}  // namespace batchprox::io
