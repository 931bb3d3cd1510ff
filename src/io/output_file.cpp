#include "io/output_file.hpp"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cerrno>
#include <cstdio>
#include <filesystem>
#include <system_error>

#include "io/file_format.hpp"
#include "io/gzip.hpp"

namespace batchprox::io {
namespace {

namespace fs = std::filesystem;

constexpr const char* partial_ending = ".partial";
constexpr const char* earlier_ending = ".old";

// A rename would replace a symbolic link, and not the file that it points to.
std::string follow_links(const std::string& path) {
  constexpr int most_links = 40;
  fs::path target = path;
  std::error_code error;
  for (int links = 0; links < most_links && fs::is_symlink(target, error); ++links) {
    target = target.parent_path() / fs::read_symlink(target, error);
  }
  return target;
}

void check_target(const std::string& path) {
  if (path.empty()) throw InputError("the name of an output file is empty");
  refuse_foreign_output(path);
  const std::string refusal = "cannot write " + path + ": ";
  struct stat status{};
  if (::stat(path.c_str(), &status) != 0) {
    if (errno == ENOENT) return;
    throw InputError(refusal + std::generic_category().message(errno));
  }
  if (S_ISDIR(status.st_mode)) throw InputError(refusal + "it is a folder");
  if (!S_ISREG(status.st_mode)) {
    throw InputError(refusal + "it is a pipe or a device, and must be a regular file");
  }
  if (::access(path.c_str(), W_OK) != 0) throw InputError(refusal + "it is read-only");
}

// So that a rename outlasts a power cut. Not every file system can do this.
void sync_folder_of(const std::string& path) {
  const int folder = ::open(fs::absolute(path).parent_path().c_str(), O_RDONLY | O_CLOEXEC);
  if (folder < 0) return;
  ::fsync(folder);
  ::close(folder);
}

// A rename that can be taken back, wherever the file system has hard links.
class Replacement {
 public:
  Replacement(const std::string& partial, const std::string& target, bool is_last)
      : partial_(partial), target_(target), earlier_(partial + earlier_ending) {
    ::unlink(earlier_.c_str());
    has_earlier_ = !is_last && ::link(target_.c_str(), earlier_.c_str()) == 0;
    if (std::rename(partial_.c_str(), target_.c_str()) == 0) return;
    const int error = errno;
    confirm();
    throw SystemError("cannot write " + target_ + ": " + std::generic_category().message(error));
  }

  void confirm() const { ::unlink(earlier_.c_str()); }
  void undo() const {
    std::rename(target_.c_str(), partial_.c_str());
    if (has_earlier_) std::rename(earlier_.c_str(), target_.c_str());
  }

 private:
  std::string partial_;
  std::string target_;
  std::string earlier_;
  bool has_earlier_;
};

bool is_claimed(const std::string& partial) {
  std::error_code error;
  return fs::is_regular_file(fs::symlink_status(partial, error)) &&
         !RawFile(partial, RawFile::Access::write).claim(partial);
}

}  // namespace

void refuse_busy(const std::string& path) {
  throw InputError("cannot write " + path + ": another run is writing it; wait for that to end");
}

void OutputFile::refuse_if_busy(const std::string& path) {
  if (is_claimed(partial_path(path))) refuse_busy(path);
}

void OutputFile::remove_leftovers(const std::string& path) {
  const std::string partial = partial_path(path);
  if (is_claimed(partial)) return;
  ::unlink((partial + earlier_ending).c_str());
  ::unlink(partial.c_str());
}

std::string OutputFile::partial_path(const std::string& path) {
  return follow_links(path) + partial_ending;
}

OutputFile::OutputFile(const std::string& path, Start start)
    : target_(follow_links(path)), partial_(target_ + partial_ending), packed_(is_gzip_path(path)) {
  check_target(path);
  const SignalGuard guard;
  using Access = RawFile::Access;
  file_ = RawFile(partial_, start == Start::fresh ? Access::create : Access::write, path);
  if (start == Start::join) return;
  if (!file_.claim(partial_)) refuse_busy(path);
  temporary_ =
      std::make_unique<Temporary>(partial_, start == Start::fresh ? Keep::never : Keep::always);
  if (start == Start::fresh) file_.truncate();
  // A private file stays private.
  if (struct stat earlier{}; ::stat(target_.c_str(), &earlier) == 0) {
    ::chmod(partial_.c_str(), (earlier.st_mode & ACCESSPERMS) | S_IWUSR);
  }
}

void OutputFile::write(std::string_view bytes) {
  const std::string member = packed_ ? gzip(bytes) : std::string();
  if (packed_) bytes = member;
  file_.write_at(appended_, bytes.data(), std::ssize(bytes));
  appended_ += std::ssize(bytes);
}

void OutputFile::write_at(Index offset, const void* from, Index bytes) const {
  if (packed_) {
    throw InputError("cannot write " + target_ + ": it is written in pieces, which gzip cannot " +
                     "do; leave out .gz, and compress the result");
  }
  file_.write_at(offset, from, bytes);
}

void OutputFile::keep(Keep keep) {
  if (temporary_) temporary_->keep(keep);
}

void OutputFile::commit_together(std::vector<OutputFile*> files) {
  std::erase(files, nullptr);
  // A full disk may show only now, so every file is synced before any is renamed.
  for (const OutputFile* file : files) file->sync();

  const SignalGuard guard;
  std::vector<Replacement> done;
  done.reserve(files.size());
  try {
    for (const OutputFile* file : files) {
      // Not even a power cut may let the last rename, which may replace the input, overtake others.
      if (file == files.back() && !done.empty()) {
        for (const OutputFile* other : files) sync_folder_of(other->target_);
      }
      done.emplace_back(file->partial_, file->target_, file == files.back());
    }
  } catch (...) {
    for (const Replacement& replacement : done) replacement.undo();
    throw;
  }
  for (const Replacement& replacement : done) replacement.confirm();
  for (OutputFile* file : files) {
    file->keep(Keep::always);  // The partial name may belong to another run by now.
    file->temporary_.reset();
    sync_folder_of(file->target_);
  }
}

}  // namespace batchprox::io
