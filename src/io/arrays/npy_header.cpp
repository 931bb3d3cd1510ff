#include "io/arrays/npy_header.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <bit>
#include <cctype>
#include <charconv>
#include <utility>

namespace batchprox::io {
namespace {

static_assert(std::endian::native == std::endian::little);

constexpr std::string_view magic = "\x93NUMPY";
constexpr Index version_bytes = 2;

// The part of Python's literal syntax that headers use:
// {'descr': '<f4', 'fortran_order': False, 'shape': (3, 4), }
class DictionaryParser {
 public:
  DictionaryParser(const std::string& name, std::string_view text) : name_(name), rest_(text) {}

  NpyHeader parse() {
    bool has_type = false;
    bool has_order = false;
    bool has_shape = false;
    expect("{");
    list("}", [&] {
      const std::string_view key = quoted();
      expect(":");
      if (key == "descr" && !std::exchange(has_type, true)) return type();
      if (key == "fortran_order" && !std::exchange(has_order, true)) return order();
      if (key == "shape" && !std::exchange(has_shape, true)) return shape();
      damaged("a key is unknown or repeated");
    });
    skip_spaces();
    if (!rest_.empty()) damaged("there is text after the closing brace");
    if (!(has_type && has_order && has_shape)) damaged("descr, fortran_order or shape is missing");
    return header_;
  }

 private:
  [[noreturn]] void refuse(std::string_view fault) const {
    throw InputError(fmt::format("{} {}", name_, fault));
  }
  [[noreturn]] void damaged(std::string_view fault) const {
    refuse(fmt::format("has a damaged header: {}", fault));
  }

  void skip_spaces() {
    rest_.remove_prefix(std::min(rest_.find_first_not_of(" \t\r\n"), rest_.size()));
  }
  bool accept(std::string_view token) {
    skip_spaces();
    if (!rest_.starts_with(token)) return false;
    rest_.remove_prefix(token.size());
    return true;
  }
  void expect(std::string_view token) {
    if (!accept(token)) damaged(fmt::format("'{}' is missing", token));
  }

  template <class Item>
  void list(std::string_view closing, const Item& item) {
    while (!accept(closing)) {
      item();
      if (!accept(",")) return expect(closing);
    }
  }

  std::string_view quoted() {
    const char quote = accept("'") ? '\'' : accept("\"") ? '"' : '\0';
    const std::size_t length = rest_.find(quote);
    if (quote == '\0' || length == std::string_view::npos) damaged("a quoted word is missing");
    const std::string_view word = rest_.substr(0, length);
    rest_.remove_prefix(length + 1);
    return word;
  }

  void type() {
    if (accept("[")) {
      refuse("holds records with named fields; save a plain array of numbers, such as one field");
    }
    const std::string_view descriptor = quoted();
    std::string_view code = descriptor;
    header_.big_endian = code.starts_with('>');
    if (code.find_first_of("<>|=") == 0) code.remove_prefix(1);
    for (const std::string_view known :
         {"b1", "i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8", "f2", "f4", "f8"}) {
      if (code != known) continue;
      header_.type = {code[0], code[1] - '0'};
      return;
    }
    if (code == "c8" || code == "c16") {
      header_.type = {'c', code == "c8" ? 4 : 8};
      return;
    }
    std::string shown(descriptor.substr(0, 16));
    std::ranges::replace_if(shown, [](unsigned char c) { return std::isprint(c) == 0; }, '?');
    refuse(fmt::format(
        "has the element type '{}'{}; save it as integers, float16, float32, float64, complex64 "
        "or complex128",
        shown, code.starts_with('O') ? " (Python objects)" : ""));
  }

  void order() {
    header_.fortran_order = accept("True");
    if (!header_.fortran_order) expect("False");
  }

  void shape() {
    expect("(");
    list(")", [&] {
      if (std::ssize(header_.shape) == max_npy_dimensions) {
        refuse(fmt::format("has more than {} dimensions, which is the limit", max_npy_dimensions));
      }
      Index extent = 0;
      const auto [end, error] = std::from_chars(rest_.data(), rest_.data() + rest_.size(), extent);
      if (error != std::errc() || extent < 0) damaged("an extent is not a count below 2^63");
      rest_.remove_prefix(end - rest_.data());
      accept("L");  // Python 2's long integers.
      header_.shape.push_back(extent);
    });
  }

  const std::string& name_;
  std::string_view rest_;
  NpyHeader header_;
};

// Zero extents count as one, so that no product of some of the extents can overflow later, even
// as bytes of float64.
bool is_addressable(const NpyHeader& header) {
  Index bytes = Index{8} * header.type.parts();
  return std::ranges::none_of(header.shape, [&](Index extent) {
    return __builtin_mul_overflow(bytes, std::max<Index>(extent, 1), &bytes);
  });
}

}  // namespace

NpyHeader read_npy_header(const std::string& name, Index file_bytes,
                          const std::function<std::string(Index, Index)>& fetch) {
  Index position = 0;
  const auto take = [&](Index bytes) {
    if (bytes > file_bytes - position) {
      throw InputError(fmt::format("{} is cut off in its header, at {} bytes", name, file_bytes));
    }
    return fetch(std::exchange(position, position + bytes), bytes);
  };

  if (file_bytes == 0) throw InputError(name + " is empty");
  const std::string start = take(std::min(file_bytes, std::ssize(magic)));
  if (start.starts_with("PK")) {
    throw InputError(name + " is a .npz archive; save one of its arrays with numpy.save");
  }
  if (!magic.starts_with(start)) {
    throw InputError(name + " is not a .npy file; write one with numpy.save");
  }

  const std::string version = take(version_bytes);
  const int major = static_cast<unsigned char>(version[0]);
  const int minor = static_cast<unsigned char>(version[1]);
  if (major < 1 || major > 3 || minor != 0) {
    throw InputError(fmt::format("{} has .npy format version {}.{}; 1.0, 2.0 and 3.0 can be read",
                                 name, major, minor));
  }

  Index length = 0;
  take(major == 1 ? 2 : 4).copy(reinterpret_cast<char*>(&length), sizeof length);
  if (length > max_npy_header_bytes) {
    throw InputError(fmt::format("{} claims a header of {} bytes; the limit is {}", name, length,
                                 max_npy_header_bytes));
  }
  NpyHeader header = DictionaryParser(name, take(length)).parse();
  header.data_offset = position;
  if (!is_addressable(header)) {
    throw InputError(fmt::format(
        "{} claims the shape {}, which is too large: its extents multiply to 2^60 or more", name,
        shape_text(header.shape)));
  }
  return header;
}

std::string npy_preamble(NpyType type, const std::vector<Index>& shape) {
  constexpr std::size_t alignment = 64;
  std::string text = fmt::format("{{'descr': '{}{}{}', 'fortran_order': False, 'shape': {}, }}",
                                 type.value_bytes == 1 ? '|' : '<', type.kind,
                                 type.value_bytes * type.parts(), shape_text(shape));
  const std::size_t unpadded = magic.size() + version_bytes + 2 + text.size() + 1;
  text.append(-unpadded % alignment, ' ').push_back('\n');
  return std::string(magic) + '\1' + '\0' + static_cast<char>(text.size() & 0xff) +
         static_cast<char>(text.size() >> 8) + text;
}

Index NpyHeader::size() const {
  Index values = type.parts();
  for (const Index extent : shape) values *= extent;
  return values;
}

std::string NpyType::name() const {
  if (kind == 'b') return "bool";
  const char* family = kind == 'f'   ? "float"
                       : kind == 'c' ? "complex"
                       : kind == 'i' ? "int"
                                     : "uint";
  return family + std::to_string(8 * value_bytes * parts());
}

std::string shape_text(const std::vector<Index>& shape) {
  std::string text = "(";
  for (const Index extent : shape) text += (text.size() > 1 ? ", " : "") + std::to_string(extent);
  return text + (shape.size() == 1 ? ",)" : ")");
}

bool is_npy_path(std::string_view path) {
  constexpr std::string_view ending = ".npy";
  return path.size() >= ending.size() &&
         std::ranges::equal(path.substr(path.size() - ending.size()), ending, {},
                            [](unsigned char c) { return std::tolower(c); });
}

}  // namespace batchprox::io
