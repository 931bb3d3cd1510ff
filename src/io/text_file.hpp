// Text files, and the words in them.
#pragma once

#include <filesystem>
#include <functional>
#include <string>
#include <string_view>

#include "batchprox/types.hpp"

namespace batchprox::io {

struct Text {
  // UTF-8 if the encoding is known, and else the file's own bytes. A byte-order mark stays at the
  // front, as U+FEFF.
  std::string chars;
  // What it was decoded from, as iconv names it; empty if it was not.
  std::string encoding;

  // The offset of the first character after any byte-order mark.
  [[nodiscard]] std::size_t start() const { return chars.starts_with("\xEF\xBB\xBF") ? 3 : 0; }
};

// Reads a file or a pipe as an InputStream does, and stops at the first sign of binary data or of a
// line past a limit. Before it reads far into a large file, it shows `preview` the top, which may
// throw.
std::string read_text_bytes(const std::filesystem::path& path,
                            const std::function<void(std::string_view)>& preview = {},
                            Index max_bytes = 0);

// Refuses text that holds a zero byte at or after `from`.
void refuse_zero_byte(std::string_view text, std::size_t from, std::string_view source);

// A byte-order mark decides, and then `encoding`. With neither, the bytes stay as they are: digits
// and delimiters are the same in UTF-8 and in every code page.
Text decode(std::string bytes, std::string_view source, const std::string& encoding = {});
std::string encode(std::string utf8, const std::string& encoding);

// The line, from 1, that holds `offset`. Lines end in LF, CR or CRLF.
Index line_number(std::string_view text, std::size_t offset);
// The text from `offset` to the end of its line, without that end.
std::string_view line_at(std::string_view text, std::size_t offset);
// The offset of the line after the one that holds `offset`.
std::size_t next_line(std::string_view text, std::size_t offset);

struct CodePoint {
  char32_t value;
  int bytes;  // 0 where the text is not UTF-8.
};
CodePoint first_code_point(std::string_view text);

std::string lower_case(std::string_view utf8);
// Without the spaces, tabs and no-break spaces at its ends.
std::string_view trimmed(std::string_view text);
// With U+FFFD for each control character, and for each byte that is not UTF-8.
std::string printable(std::string_view text);
// The same in quotes and cut short, for a message.
std::string excerpt(std::string_view text);

// Asks for huge pages under a large, untouched buffer: faulting in small ones costs more than
// parsing what they hold.
void prefer_huge_pages(void* data, std::size_t bytes);

}  // namespace batchprox::io
