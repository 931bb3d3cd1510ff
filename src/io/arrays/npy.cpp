#include "io/arrays/npy.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <bit>
#include <cstdint>
#include <cstring>
#include <utility>

#include "batchprox/detail/storage.hpp"
#include "io/arrays/npy_header.hpp"

namespace batchprox::io {
namespace {

// Values are converted and transposed in pieces that stay in cache.
constexpr Index piece_values = 1 << 16;

float widen(Float16 half) { return detail::widen(half); }

template <class Stored>
Stored widen(Stored value) {
  return value;
}

template <class Stored, class T>
void convert_from(const char* bytes, View<T> values) {
  for (Index i = 0; i < values.size(); ++i) {
    Stored value;
    std::memcpy(&value, bytes + i * sizeof value, sizeof value);
    values[i] = static_cast<T>(+widen(value));
  }
}

template <class Signed, class T>
void convert_integers(bool is_signed, const char* bytes, View<T> values) {
  is_signed ? convert_from<Signed>(bytes, values)
            : convert_from<std::make_unsigned_t<Signed>>(bytes, values);
}

template <class T>
void convert(NpyType type, const char* bytes, View<T> values) {
  if constexpr (std::is_floating_point_v<T>) {
    if (type.kind == 'f' || type.is_complex()) {
      if (type.value_bytes == 2) return convert_from<Float16>(bytes, values);
      if (type.value_bytes == 4) return convert_from<float>(bytes, values);
      return convert_from<double>(bytes, values);
    }
  }
  const bool is_signed = type.kind == 'i';
  if (type.value_bytes == 1) return convert_integers<std::int8_t>(is_signed, bytes, values);
  if (type.value_bytes == 2) return convert_integers<std::int16_t>(is_signed, bytes, values);
  if (type.value_bytes == 4) return convert_integers<std::int32_t>(is_signed, bytes, values);
  convert_integers<std::int64_t>(is_signed, bytes, values);
}

// The place within a row, in C order, of a column that is counted in Fortran order.
Index place_in_row(const std::vector<Index>& shape, Index column) {
  Index place = 0;
  for (std::size_t axis = 1; axis < shape.size(); ++axis) {
    place = place * shape[axis] + column % shape[axis];
    column /= shape[axis];
  }
  return place;
}

}  // namespace

NpyReader::NpyReader(const std::string& path) : name_(path), file_(path, RawFile::Access::read) {
  open(file_.size());
}

NpyReader::NpyReader(std::string name, std::string bytes)
    : name_(std::move(name)), bytes_(std::move(bytes)) {
  open(std::ssize(bytes_));
}

void NpyReader::open(Index file_bytes) {
  header_ = read_npy_header(name_, file_bytes, [this](Index offset, Index count) {
    std::string bytes(count, '\0');
    fetch(offset, bytes.data(), count);
    return bytes;
  });
  size_ = header_.size();
  const Index needed = size_ * type().value_bytes;
  const Index present = file_bytes - header_.data_offset;
  if (present < needed) {
    throw InputError(
        fmt::format("{} is cut off: {} of shape {} needs {} bytes of data, and it has {}", name_,
                    type().name(), shape_text(shape()), needed, present));
  }
  trailing_bytes_ = present - needed;
}

void NpyReader::fetch(Index offset, void* to, Index bytes) const {
  if (file_.is_open()) {
    file_.read_at(offset, to, bytes);
  } else {
    bytes_.copy(static_cast<char*>(to), bytes, offset);
  }
}

// Values in the order in which the file has them.
template <class T>
void NpyReader::read_stored(Index first, View<T> values) const {
  const Index width = type().value_bytes;
  const Index offset = header_.data_offset + first * width;
  const NpyType value_type = {type().is_complex() ? 'f' : type().kind, type().value_bytes};
  if (value_type == npy_type<T>() && !header_.big_endian) {
    fetch(offset, values.data(), values.size() * width);
    return;
  }
  std::vector<char> bytes(std::min(values.size(), piece_values) * width);
  for (Index done = 0; done < values.size(); done += piece_values) {
    const Index count = std::min(piece_values, values.size() - done);
    fetch(offset + done * width, bytes.data(), count * width);
    for (Index i = 0; header_.big_endian && i < count; ++i) {
      std::reverse(bytes.data() + i * width, bytes.data() + (i + 1) * width);
    }
    convert(type(), bytes.data(), values.slice(done, count));
  }
}

// In Fortran order the file is a matrix stored by columns, with a row for each index of the first
// axis. This reads tiles of the rows that are wanted, and scatters them.
template <class T>
void NpyReader::read_transposed(Index first, View<T> values) const {
  // Reading through a gap this short is cheaper than another system call.
  constexpr Index short_gap = 1024;
  constexpr Index most_tile_rows = 4096;
  const Index parts = type().parts();
  const Index rows = shape().front();
  const Index row_values = size_ / rows;
  const Index columns = row_values / parts;
  const Index end_row = (first + values.size() - 1) / row_values + 1;

  std::vector<T> tile;
  std::vector<Index> places;
  for (Index row = first / row_values; row < end_row; row += most_tile_rows) {
    const Index height = std::min(most_tile_rows, end_row - row);
    const bool read_through = rows - height <= short_gap;
    const Index pitch = (read_through ? rows : height) * parts;
    const Index most_width = std::min(std::max<Index>(piece_values / pitch, 16), columns);
    tile.resize(most_width * pitch);
    places.resize(most_width);

    for (Index column = 0; column < columns; column += most_width) {
      const Index width = std::min(most_width, columns - column);
      const Index corner = (column * rows + row) * parts;
      if (read_through)
        read_stored(corner, View<T>(tile.data(), (width - 1) * pitch + height * parts));
      for (Index c = 0; c < width; ++c) {
        if (!read_through) read_stored(corner + c * rows * parts, View<T>(&tile[c * pitch], pitch));
        places[c] = place_in_row(shape(), column + c) * parts - first;
      }
      for (Index r = 0; r < height; ++r) {
        for (Index c = 0; c < width; ++c) {
          for (Index part = 0; part < parts; ++part) {
            const Index to = (row + r) * row_values + places[c] + part;
            if (to >= 0 && to < values.size()) values[to] = tile[c * pitch + r * parts + part];
          }
        }
      }
    }
  }
}

template <class T>
void NpyReader::read_any(Index first, View<T> values) const {
  if (first < 0 || values.size() > size_ - first) {
    throw std::out_of_range(fmt::format("{} has {} values; {} were asked for from position {}",
                                        name_, size_, values.size(), first));
  }
  if (values.empty()) return;
  const auto long_axes = std::ranges::count_if(shape(), [](Index extent) { return extent > 1; });
  if (header_.fortran_order && long_axes > 1) {
    read_transposed(first, values);
  } else {
    read_stored(first, values);
  }
}

void NpyReader::read(Index first, View<float> values) const { read_any(first, values); }
void NpyReader::read(Index first, View<double> values) const { read_any(first, values); }

void NpyReader::read(Index first, View<Index> values) const {
  if (!type().is_integer()) {
    throw InputError(fmt::format("{} holds {}; it must hold integers", name_, type().name()));
  }
  read_any(first, values);
}

}  // namespace batchprox::io
