#include "io/text_file.hpp"

#include <iconv.h>
#include <sys/mman.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <clocale>
#include <cwctype>
#include <locale>
#include <memory>

#include "core/check.hpp"
#include "io/file_format.hpp"
#include "io/gzip.hpp"
#include "io/text_limits.hpp"

namespace batchprox::io {
namespace {

using detail::refuse;
using namespace std::string_view_literals;

constexpr std::size_t npos = std::string_view::npos;

// The encoding of a file that opens with a byte order mark of UTF-16 or UTF-32, or else nothing.
std::string marked_encoding(std::string_view bytes) {
  // UTF-32LE's mark begins with UTF-16LE's, so it comes first.
  for (const auto& [mark, name] : {std::pair{"\xFF\xFE\0\0"sv, "UTF-32LE"},
                                   {"\0\0\xFE\xFF"sv, "UTF-32BE"},
                                   {"\xFF\xFE", "UTF-16LE"},
                                   {"\xFE\xFF", "UTF-16BE"}}) {
    if (bytes.starts_with(mark)) return name;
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

const auto& utf8_facet() {
  static const auto& facet =
      std::use_facet<std::codecvt<char32_t, char8_t, std::mbstate_t>>(std::locale::classic());
  return facet;
}

void append_utf8(std::string& out, char32_t value) {
  std::array<char8_t, 4> bytes{};
  std::mbstate_t state{};
  const char32_t* read = nullptr;
  char8_t* end = nullptr;
  utf8_facet().out(state, &value, &value + 1, read, bytes.data(), bytes.data() + bytes.size(), end);
  out.append(bytes.data(), end);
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
  refuse(source, " is not text: line ", line_number(text, zero),
         " holds a zero byte; if it is UTF-16, pass --encoding UTF-16LE or UTF-16BE");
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
    if (held == 0) refuse_binary_input(bytes, source);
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
  refuse_binary_input(bytes, source);
  std::string name = marked_encoding(bytes);
  if (name.empty() && !bytes.starts_with("\uFEFF")) name = encoding;
  if (name.empty()) {
    // An instrument may pad a title with zeros, but no text has one in every other byte.
    const std::string_view head = std::string_view(bytes).substr(0, 4096);
    if (std::ranges::count(head, 0) > std::ssize(head) / 3) refuse_zero_byte(head, 0, source);
    return {std::move(bytes), {}};
  }
  auto [text, whole] = transcode(bytes, name, "UTF-8");
  if (!whole) {
    refuse(source, ", line ", line_number(text, text.size()), " is not valid ", name,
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
  const auto* const first = reinterpret_cast<const char8_t*>(text.data());
  std::mbstate_t state{};
  const char8_t* end = first;
  char32_t value = 0;
  char32_t* written = nullptr;
  utf8_facet().in(state, first, first + text.size(), end, &value, &value + 1, written);
  // libstdc++ before version 13 lets surrogates through.
  if (value >= 0xD800 && value < 0xE000) return {};
  return {value, static_cast<int>(end - first)};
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

std::string_view trimmed(std::string_view text) {
  const auto is_plain = [](char c) { return c > ' ' && c <= '~'; };
  for (std::size_t before = npos; !text.empty() && text.size() != before;) {
    if (is_plain(text.front()) && is_plain(text.back())) break;
    before = text.size();
    for (const std::string_view blank :
         {" ", "\t", "\u00A0", "\u2007", "\u2009", "\u200B", "\u202F", "\u3000", "\uFEFF"}) {
      if (text.starts_with(blank)) text.remove_prefix(blank.size());
      if (text.ends_with(blank)) text.remove_suffix(blank.size());
    }
    // The code pages have their no-break space at A0. In UTF-8 that byte never follows ASCII.
    if (text.size() > 1 && text.back() == '\xA0' && is_plain(text.end()[-2])) text.remove_suffix(1);
  }
  return text;
}

std::string printable(std::string_view text) {
  std::string out;
  while (!text.empty()) {
    const auto [value, bytes] = first_code_point(text);
    out += value < 0x20 || (value >= 0x7F && value < 0xA0) ? "\uFFFD"sv : text.substr(0, bytes);
    text.remove_prefix(std::max(bytes, 1));
  }
  return out;
}

std::string excerpt(std::string_view text) {
  constexpr std::size_t longest = 60;
  std::size_t end = 0;
  while (end < std::min(text.size(), longest)) {
    end += std::max(first_code_point(text.substr(end)).bytes, 1);
  }
  return '"' + printable(text.substr(0, end)) + (end < text.size() ? "...\"" : "\"");
}

}  // namespace batchprox::io
