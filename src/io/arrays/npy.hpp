// NumPy's .npy files: versions 1 to 3, either byte order, C or Fortran order.
#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "batchprox/view.hpp"
#include "io/error.hpp"
#include "io/output_file.hpp"
#include "io/raw_file.hpp"

namespace batchprox::io {

inline constexpr Index max_npy_header_bytes = 1 << 20;
inline constexpr Index max_npy_dimensions = 64;

// An element type. A complex element is two values: its real and its imaginary part.
struct NpyType {
  char kind = 'f';      // As NumPy's: b, i, u, f or c.
  int value_bytes = 8;  // Of one value, so half of a complex element.

  [[nodiscard]] bool is_complex() const { return kind == 'c'; }
  [[nodiscard]] bool is_integer() const { return kind == 'i' || kind == 'u'; }
  [[nodiscard]] int parts() const { return is_complex() ? 2 : 1; }
  // As "float32" or "complex128".
  [[nodiscard]] std::string name() const;
  bool operator==(const NpyType&) const = default;
};

// The type that stores T: a floating-point or integer type, bool, or Status.
template <class T>
constexpr NpyType npy_type() {
  if (std::is_same_v<T, bool>) return {'b', 1};
  return {std::is_floating_point_v<T> ? 'f' : std::is_unsigned_v<T> ? 'u' : 'i', sizeof(T)};
}

struct NpyHeader {
  NpyType type;
  std::vector<Index> shape;
  bool fortran_order = false;
  bool big_endian = false;
  Index data_offset = 0;

  // The number of values.
  [[nodiscard]] Index size() const;
};

// Whether a path ends in .npy, in any letter case.
[[nodiscard]] bool is_npy_path(std::string_view path);

// As Python prints it: "(3, 4)".
[[nodiscard]] std::string shape_text(const std::vector<Index>& shape);

// An array on disk, or in memory. Opening reads only the header, and checks the file's length
// against it. Every fault of the file is an InputError that names it.
class NpyReader {
 public:
  explicit NpyReader(const std::string& path);
  // From the bytes of a whole file.
  NpyReader(std::string name, std::string bytes);

  [[nodiscard]] const std::string& name() const { return name_; }
  [[nodiscard]] NpyType type() const { return header_.type; }
  [[nodiscard]] const std::vector<Index>& shape() const { return header_.shape; }
  [[nodiscard]] bool fortran_order() const { return header_.fortran_order; }
  // The number of values: the elements, twice over if they are complex.
  [[nodiscard]] Index size() const { return size_; }
  // Bytes after the array, as when several were saved to one file.
  [[nodiscard]] Index trailing_bytes() const { return trailing_bytes_; }

  // Fills `values` from position `first` in C order, converting. Index takes only integer files.
  void read(Index first, View<float> values) const;
  void read(Index first, View<double> values) const;
  void read(Index first, View<Index> values) const;

  template <class T>
  [[nodiscard]] std::vector<T> read_all() const {
    std::vector<T> values(size());
    read(0, View<T>(values));
    return values;
  }

 private:
  void open(Index file_bytes);
  void fetch(Index offset, void* to, Index bytes) const;
  template <class T>
  void read_any(Index first, View<T> values) const;
  template <class T>
  void read_stored(Index first, View<T> values) const;
  template <class T>
  void read_transposed(Index first, View<T> values) const;

  std::string name_;
  RawFile file_;
  std::string bytes_;
  NpyHeader header_;
  Index size_ = 0;
  Index trailing_bytes_ = 0;
};

// The bytes before the data of an array in C order.
[[nodiscard]] std::string npy_preamble(NpyType type, const std::vector<Index>& shape);

// Writes a whole array; the caller commits the file.
template <class T>
void write_npy(OutputFile& file, const std::vector<Index>& shape, View<const T> values) {
  file.write(npy_preamble(npy_type<T>(), shape));
  file.write({reinterpret_cast<const char*>(values.data()), values.size() * sizeof(T)});
}

}  // namespace batchprox::io
