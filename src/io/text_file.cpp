#include "io/text_file.hpp"

#include <iconv.h>
#include <sys/mman.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <clocale>
#include <cwctype>
#include <memory>
#include <optional>

#include "core/check.hpp"
#include "io/file_format.hpp"
#include "io/gzip.hpp"
#include "io/text_limits.hpp"

namespace batchprox::io {
namespace {

using detail::refuse;
using namespace std::string_view_literals;

constexpr std::size_t npos = std::string_view::npos;

struct Signature {
  std::string_view bytes, meaning;
};

// UTF-32LE's mark begins with UTF-16LE's, so it comes first.
constexpr std::array<Signature, 5> byte_order_marks{{{"\xFF\xFE\0\0"sv, "UTF-32LE"},
                                                     {"\0\0\xFE\xFF"sv, "UTF-32BE"},
                                                     {"\xFF\xFE", "UTF-16LE"},
                                                     {"\xFE\xFF", "UTF-16BE"},
                                                     {"\xEF\xBB\xBF", "UTF-8"}}};

// The encoding that the first bytes show, or nothing. Refuses what is not text at all.
std::string_view evident_encoding(std::string_view bytes, std::string_view source) {
  for (const auto& [mark, name] : byte_order_marks) {
    if (bytes.starts_with(mark)) return name;
  }
  refuse_binary_input(bytes, source);
  // Digits and delimiters in UTF-16 have a zero in every other byte.
  const std::string_view head = bytes.substr(0, 4096);
  std::array<std::size_t, 2> zeros{};
  for (std::size_t i = 0; i < head.size(); ++i) zeros[i % 2] += head[i] == 0;
  if (zeros[1] > head.size() / 8 + 4 * zeros[0]) return "UTF-16LE";
  if (zeros[0] > head.size() / 8 + 4 * zeros[1]) return "UTF-16BE";
  // An instrument may pad a title with zeros. Binary data have other control bytes too.
  const auto is_control = [](char c) { return c > 0 && c < '\t'; };
  const std::size_t count = zeros[0] + zeros[1];
  if (count > head.size() / 2 || (count > 0 && std::ranges::count_if(head, is_control) > 2)) {
    refuse_zero_byte(head, 0, source);
  }
  return {};
}

// The most cells that any delimiter would make of a line.
Index most_cells(std::string_view line) {
  Index most = 0;
  for (const char delimiter : ",;\t|"sv) {
    most = std::max<Index>(most, std::ranges::count(line, delimiter));
  }
  if (most > 0) return most + 1;
  for (std::size_t i = 1; i < line.size(); ++i) most += line[i - 1] == ' ' && line[i] != ' ';
  return most;
}

void check_line(std::string_view bytes, std::size_t begin, std::size_t end, bool complete,
                std::string_view source) {
  if (end - begin > max_line_bytes) {
    refuse(source, ", line ", line_number(bytes, begin), " is longer than the limit of ",
           max_line_bytes, " bytes");
  }
  if (complete && end - begin >= max_columns &&
      most_cells(bytes.substr(begin, end - begin)) > max_columns) {
    refuse(source, ", line ", line_number(bytes, begin), " has more than the limit of ",
           max_columns, " columns");
  }
}

std::size_t first_invalid_utf8(std::string_view text) {
  constexpr std::size_t block = 256;
  for (std::size_t i = 0; i < text.size();) {
    if (i + block <= text.size()) {
      unsigned char bits = 0;
#pragma omp simd reduction(| : bits)
      for (std::size_t j = 0; j < block; ++j) bits |= text[i + j];
      if (bits < 0x80) {
        i += block;
        continue;
      }
    }
    for (const std::size_t stop = std::min(i + block, text.size()); i < stop;) {
      const int bytes = first_code_point(text.substr(i)).bytes;
      if (bytes == 0) return i;
      i += bytes;
    }
  }
  return npos;
}

struct Converted {
  std::string text;  // As far as it could be converted.
  bool whole;
};

Converted transcode(std::string& input, const std::string& from, const std::string& to) {
  iconv_t opened = iconv_open(to.c_str(), from.c_str());
  if (reinterpret_cast<std::intptr_t>(opened) == -1) {
    refuse("--encoding ", excerpt(from), " is not known; `iconv --list` gives the names");
  }
  const std::unique_ptr<void, int (*)(iconv_t)> converter(opened, iconv_close);
  std::string output;
  std::array<char, 1 << 14> buffer{};
  char* in = input.data();
  for (std::size_t left = input.size(); left > 0;) {
    char* out = buffer.data();
    std::size_t room = buffer.size();
    const bool failed = iconv(converter.get(), &in, &left, &out, &room) == npos && errno != E2BIG;
    output.append(buffer.data(), out);
    if (failed) return {std::move(output), false};
  }
  return {std::move(output), true};
}

void append_utf8(std::string& out, char32_t value) {
  const int extra = (value >= 0x80) + (value >= 0x800) + (value >= 0x10000);
  constexpr std::array<unsigned, 4> lead{0, 0xC0, 0xE0, 0xF0};
  out += static_cast<char>(lead[extra] | value >> (6 * extra));
  for (int i = extra - 1; i >= 0; --i) out += static_cast<char>(0x80 | (value >> (6 * i) & 0x3F));
}

}  // namespace

void prefer_huge_pages(void* data, std::size_t bytes) {
#ifdef MADV_HUGEPAGE
  constexpr std::size_t huge_page = std::size_t{2} << 20;
  if (std::align(huge_page, huge_page, data, bytes) != nullptr) madvise(data, bytes, MADV_HUGEPAGE);
#endif
}

void refuse_zero_byte(std::string_view text, std::size_t from, std::string_view source) {
  const std::size_t zero = text.find('\0', from);
  if (zero == npos) return;
  refuse(source, " is not text: line ", line_number(text, zero), " holds a zero byte");
}

std::string read_text_bytes(const std::filesystem::path& path,
                            const std::function<void(std::string_view)>& preview, Index max_bytes) {
  const std::string source = path.string();
  InputStream file(source, max_bytes);

  // A line within one chunk is within every limit, so only those that cross an edge are checked.
  constexpr std::size_t chunk = 1 << 18;
  static_assert(chunk < max_columns);
  std::string bytes;
  bytes.reserve(file.stored_bytes() + chunk);
  prefer_huge_pages(bytes.data(), bytes.capacity());
  std::size_t line = 0;
  for (bool more = true; more;) {
    const std::size_t held = bytes.size();
    more = file.append_to(bytes, chunk);
    if (held == 0) evident_encoding(bytes, source);
    if (held == max_line_bytes + 4 * chunk && preview) preview({bytes.data(), 8 * chunk});
    const auto end = std::find_if(bytes.begin() + held, bytes.end(),
                                  [](char c) { return c == '\n' || c == '\r'; });
    check_line(bytes, line, end - bytes.begin(), end != bytes.end(), source);
    if (end != bytes.end()) line = bytes.find_last_of("\r\n") + 1;
  }
  check_line(bytes, line, bytes.size(), true, source);
  return bytes;
}

Text decode(std::string bytes, std::string_view source, const std::string& encoding) {
  std::string name(evident_encoding(bytes, source));
  if (name.empty()) name = encoding;
  if (name.empty()) {
    if (first_invalid_utf8(bytes) == npos) return {std::move(bytes), {}};
    // Five bytes mean nothing in Windows-1252. Latin-1 carries any byte through unchanged.
    auto [text, whole] = transcode(bytes, "Windows-1252", "UTF-8");
    if (whole) return {std::move(text), "Windows-1252", true};
    return {transcode(bytes, "ISO-8859-1", "UTF-8").text, "ISO-8859-1", true};
  }
  if (name == "UTF-8" && first_invalid_utf8(bytes) == npos) return {std::move(bytes), {}};
  auto [text, whole] = transcode(bytes, name, "UTF-8");
  const std::size_t fault = std::min(first_invalid_utf8(text), whole ? npos : text.size());
  if (fault != npos) {
    refuse(source, ", line ", line_number(text, fault), " is not valid ", name,
           name == encoding ? "; check --encoding" : "; the file is damaged or cut off");
  }
  return {std::move(text), name};
}

std::string encode(std::string utf8, const std::string& encoding) {
  if (encoding.empty()) return utf8;
  auto [bytes, whole] = transcode(utf8, "UTF-8", encoding);
  if (!whole) refuse("the table cannot be written back in ", encoding, "; convert it to UTF-8");
  return std::move(bytes);
}

std::string_view line_at(std::string_view text, std::size_t offset) {
  text.remove_prefix(offset);
  return text.substr(0, text.find_first_of("\r\n"));
}

std::size_t next_line(std::string_view text, std::size_t offset) {
  while (offset < text.size() && text[offset] != '\n' && text[offset] != '\r') ++offset;
  return std::min(text.size(), offset + (text.substr(offset, 2) == "\r\n" ? 2 : 1));
}

Index line_number(std::string_view text, std::size_t offset) {
  Index line = 1;
  for (std::size_t i = 0; i < offset; ++i) {
    line += text[i] == '\n' || (text[i] == '\r' && text.substr(i + 1, 1) != "\n");
  }
  return line;
}

CodePoint first_code_point(std::string_view text) {
  const auto lead = static_cast<unsigned char>(text[0]);
  if (lead < 0x80) return {lead, 1};
  const int bytes = lead >= 0xF0 ? 4 : lead >= 0xE0 ? 3 : 2;
  if (lead < 0xC2 || lead > 0xF4 || std::ssize(text) < bytes) return {};
  char32_t value = lead & (0x7F >> bytes);
  for (int i = 1; i < bytes; ++i) {
    if ((text[i] & 0xC0) != 0x80) return {};
    value = value << 6 | (text[i] & 0x3F);
  }
  constexpr std::array<char32_t, 5> least{0, 0, 0x80, 0x800, 0x10000};
  const bool surrogate = value >= 0xD800 && value < 0xE000;
  if (value < least[bytes] || value > 0x10FFFF || surrogate) return {};
  return {value, bytes};
}

std::string lower_case(std::string_view utf8) {
  static const locale_t unicode = newlocale(LC_CTYPE_MASK, "C.UTF-8", nullptr);
  std::string lower;
  while (!utf8.empty()) {
    const auto [value, bytes] = first_code_point(utf8);
    if (bytes > 1) {
      append_utf8(lower, unicode != nullptr ? towlower_l(value, unicode) : value);
    } else {
      lower += static_cast<char>(value >= 'A' && value <= 'Z' ? value - 'A' + 'a' : utf8[0]);
    }
    utf8.remove_prefix(std::max(bytes, 1));
  }
  return lower;
}

std::string_view trimmed(std::string_view utf8) {
  for (std::size_t before = npos; utf8.size() != before;) {
    before = utf8.size();
    for (const std::string_view blank : {" "sv, "\t"sv, "\u00A0"sv, "\u200B"sv, "\uFEFF"sv}) {
      if (utf8.starts_with(blank)) utf8.remove_prefix(blank.size());
      if (utf8.ends_with(blank)) utf8.remove_suffix(blank.size());
    }
  }
  return utf8;
}

std::string excerpt(std::string_view utf8) {
  std::string out = "\"";
  while (!utf8.empty() && out.size() < 60) {
    const auto [value, bytes] = first_code_point(utf8);
    append_utf8(out, value < 0x20 || (value >= 0x7F && value < 0xA0) ? U'\uFFFD' : value);
    utf8.remove_prefix(std::max(bytes, 1));
  }
  return out + (utf8.empty() ? "\"" : "...\"");
}

}  // namespace batchprox::io
