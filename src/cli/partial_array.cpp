#include "cli/partial_array.hpp"

#include <stdexcept>

namespace batchprox::cli {

PartialArray::PartialArray(const Batch& batch, const Batch::Output& output, std::string mark,
                           io::OutputFile::Start start)
    : batch_(batch),
      partial_path_(io::OutputFile::partial_path(output.path)),
      preamble_(io::npy_preamble(output.type, output.shape)),
      mark_(std::move(mark)),
      by_block_(output.by_block && batch.ragged.offset),
      file_(output.path, start) {
  const Index bytes = io::NpyHeader{output.type, output.shape}.size() * output.type.value_bytes;
  const Index units = by_block_ ? batch.ragged.offset(batch.problems) : batch.problems;
  unit_bytes_ = units == 0 ? 0 : bytes / units;
  mark_.resize(preamble_.size(), ' ');
  if (start == io::OutputFile::Start::fresh) file_.write(mark_);
}

Index PartialArray::position(Index problem) const {
  return std::ssize(preamble_) +
         unit_bytes_ * (by_block_ ? batch_.ragged.offset(problem) : problem);
}

void PartialArray::check_holds(Index end) const {
  const io::RawFile stored(partial_path_, io::RawFile::Access::read);
  if (stored.size() < position(end)) throw io::InputError(partial_path_ + " is cut off");
  std::string head(mark_.size(), '\0');
  stored.read_at(0, head.data(), std::ssize(head));
  // A run may also stop between the seal and the rename.
  if (head != mark_ && !(head == preamble_ && end == batch_.problems)) {
    throw io::InputError(partial_path_ + " was written by another run");
  }
}

void PartialArray::write(const Chunk& chunk, const void* from, Index bytes) const {
  if (bytes != unit_bytes_ * (by_block_ ? chunk.blocks : chunk.count)) {
    throw std::logic_error("a chunk does not fill its part of " + partial_path_);
  }
  file_.write_at(position(chunk.first), from, bytes);
}

void PartialArray::read(Index first, void* to, Index bytes) const {
  io::RawFile(partial_path_, io::RawFile::Access::read).read_at(position(first), to, bytes);
}

void PartialArray::seal() const { file_.write_at(0, preamble_.data(), std::ssize(preamble_)); }

}  // namespace batchprox::cli
