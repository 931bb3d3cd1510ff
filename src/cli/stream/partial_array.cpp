#include "cli/stream/partial_array.hpp"

#include <algorithm>
#include <stdexcept>

namespace batchprox::cli {

PartialArray::PartialArray(const ChunkedBatch& batch, const ChunkedBatch::Output& output,
                           std::string mark, io::OutputFile::Start start)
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

void widen_records(const ChunkedBatch& batch, const std::string& path, std::string earlier_mark,
                   std::string mark) {
  const Index narrow = batch.earlier_record_bytes;
  const Index wide = batch.record_bytes;
  const auto preamble_size = [&](Index record_bytes) {
    return io::npy_preamble(io::npy_type<std::uint8_t>(), {batch.problems, record_bytes}).size();
  };
  earlier_mark.resize(preamble_size(narrow), ' ');
  mark.resize(preamble_size(wide), ' ');

  const std::string partial_path = io::OutputFile::partial_path(path);
  const io::RawFile earlier(partial_path, io::RawFile::Access::read);
  const Index start = std::ssize(earlier_mark);
  std::string from(std::min(start, earlier.size()), '\0');
  earlier.read_at(0, from.data(), std::ssize(from));
  if (from != earlier_mark) return;

  io::OutputFile widened(partial_path);
  widened.write(mark);
  constexpr Index piece_bytes = 1 << 20;
  const Index records = (earlier.size() - start) / narrow;
  const Index at_once = piece_bytes / wide + 1;
  for (Index first = 0; first < records; first += at_once) {
    const Index count = std::min(at_once, records - first);
    from.resize(count * narrow);
    earlier.read_at(start + first * narrow, from.data(), std::ssize(from));
    std::string to(count * wide, '\0');
    for (Index i = 0; i < count; ++i) from.copy(&to[i * wide], narrow, i * narrow);
    widened.write(to);
  }
  widened.commit();
}

}  // namespace batchprox::cli
