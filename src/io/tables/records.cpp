// Reads the value of every cell. Threads take a piece of the file each.
#include <algorithm>
#include <atomic>
#include <cmath>
#include <utility>

#include "core/check.hpp"
#include "cpu/parallel.hpp"
#include "io/tables/contents.hpp"
#include "io/text_limits.hpp"

namespace batchprox::io {
namespace {

using Contents = Table::Contents;
using detail::message;
using detail::refuse;

constexpr std::size_t piece_bytes = 1 << 18;

// Whole lines of the file, and the rows of the table set aside for them.
struct Piece {
  std::size_t begin = 0, end = 0;
  Index first = 0, room = 0, kept = 0;
  // The first of the lines of text since the last row, and the first of them that is no title.
  std::optional<std::size_t> footer = {}, stray = {};
  // The first title between rows.
  std::optional<std::size_t> title = {};
};

class PieceReader {
 public:
  PieceReader(Contents& table, Piece& piece)
      : table_(table),
        piece_(piece),
        text_(table.text.chars),
        layout_(table.layout),
        row_(layout_.width),
        bare_marks_(layout_.decimal_marks) {
    // A comma between cells is never a decimal mark; DEL is in no number.
    std::ranges::replace(bare_marks_, layout_.dialect.delimiter, '\x7F');
  }

  void read_header() {
    for (const std::size_t offset : layout_.header_rows) {
      scan(offset);
      keep(offset);
    }
  }

  // Returns whether the last record ends where the piece does, as one with a quoted line end may
  // not.
  bool read_body() {
    std::size_t offset = piece_.begin;
    while (offset < piece_.end) offset = read_line(offset);
    if (piece_.footer && piece_.kept == 0) refuse_line(*piece_.footer);
    return offset == piece_.end;
  }

 private:
  struct Scan {
    Index cells = 0, used = 0, numbers = 0;
    std::size_t next = 0;
  };

  [[gnu::noinline]] double value_of(std::string_view cell, char decimal) const {
    if (layout_.dialect.is_missing(cell)) return missing_cell;
    const double number = parse_number(cell, decimal).value_or(text_cell);
    return std::isinf(number) ? text_cell : number;
  }

  // Reads a record into row_.
  Scan scan(std::size_t offset) {
    Record record(text_, offset, layout_.dialect.delimiter);
    const Index width = layout_.width;
    const char* marks = bare_marks_.data();
    double* row = row_.data();
    Index c = 0;
    Scan found;
    while (record.has_cell()) {
      const Index first = c;
      while (c < width && record.has_cell() && record.take_number(marks[c], row[c])) ++c;
      found.numbers += c - first;
      if (c > first) found.used = c;
      if (!record.has_cell()) break;

      const Cell cell = record.take_cell();
      if (c < width) {
        row[c] = value_of(cell.text, layout_.decimal_marks[c]);
        found.numbers += std::isfinite(row[c]);
      }
      ++c;
      // A lone "" is how a table of one column writes a missing value.
      if (!cell.text.empty() || (cell.quoted && width == 1)) found.used = c;
    }
    if (c + 1 == width) row[c] = missing_cell;
    found.cells = c;
    found.next = record.next_offset();
    return found;
  }

  void keep(std::size_t offset) {
    const Index record = piece_.first + piece_.kept++;
    table_.records[record] = offset;
    std::ranges::copy(row_, &table_.values[record * layout_.width]);
  }

  [[nodiscard]] bool fits(const Scan& found) const {
    return found.cells + layout_.trailing_delimiter >= layout_.width && found.used <= layout_.width;
  }

  // Whether a line that opens with text may be part of what follows the table.
  [[nodiscard]] bool may_be_footer(std::size_t offset, const Scan& found) const {
    if (!fits(found)) return found.numbers == 0 || !layout_.labelled;
    if (found.used == 1 && layout_.width > 1 && !layout_.labelled) return true;
    const std::string_view label =
        Record(text_, offset, layout_.dialect.delimiter).take_cell().text;
    if (label.size() > 8) return false;
    const std::string word = lower_case(label.substr(0, label.find(':')));
    return word == "total" || word == "totals" || word == "sum" || word == "mean" ||
           word == "average";
  }

  // Whether a line without data is the title of a section, or the header again. A row that is cut
  // off or has another delimiter is mostly digits, and must be refused.
  [[nodiscard]] bool is_title(std::size_t offset, const Scan& found) const {
    const std::string_view line = line_at(text_, offset);
    const auto is_same = [&](std::size_t header) { return line_at(text_, header) == line; };
    if (std::ranges::any_of(layout_.header_rows, is_same)) return true;
    if (row_[0] != text_cell || !is_worded(line)) return false;
    if (layout_.labelled) return found.used == 1 && !fits(found);
    if (layout_.dialect.delimiter == ' ') return found.numbers == 0 || !fits(found);
    return layout_.width > 1 && found.numbers == 0 && (found.used == 1 || !fits(found));
  }

  std::size_t read_line(std::size_t offset) {
    const Scan found = scan(offset);
    if (found.next - offset > max_line_bytes + 2) {
      refuse(at(offset), " is longer than the limit of ", max_line_bytes, " bytes");
    }
    if (found.used == 0) return found.next;
    if (!std::isfinite(row_[0])) {
      const std::string_view rest = std::string_view(text_).substr(offset);
      const bool labelled_row = layout_.labelled && fits(found) && found.numbers > 0;
      if (has_comment_mark(rest) && !labelled_row) return next_line(text_, offset);
      if (found.numbers == 0 && (is_ruler(rest) || rest == "\x1A")) return found.next;
      const bool title = !labelled_row && is_title(offset, found);
      if (title || (row_[0] == text_cell && may_be_footer(offset, found))) {
        // Under a label, "Mean" is a row like any other until it proves to be the last.
        const bool last = text_.find_first_not_of(" \t\r\n,;", found.next) == std::string::npos;
        if (!labelled_row || last) {
          piece_.footer = piece_.footer.value_or(offset);
          if (!title) piece_.stray = piece_.stray.value_or(offset);
          return found.next;
        }
      }
    }
    if (piece_.stray) refuse_line(*piece_.stray);
    if (piece_.footer && !piece_.title) piece_.title = piece_.footer;
    piece_.footer.reset();
    if (!fits(found)) refuse_line(offset);
    keep(offset);
    return found.next;
  }

  [[nodiscard]] std::string at(std::size_t offset) const {
    return message(table_.source, ", line ", line_number(text_, offset));
  }

  [[noreturn]] void refuse_line(std::size_t offset) {
    const Scan found = scan(offset);
    const std::string line = excerpt(Record(text_, offset, no_delimiter).take_cell().text);
    const char* advice = offset == layout_.body
                             ? "; mend it, or pass --skip, --header or --delimiter"
                             : "; mend it, put # before it, or pass --delimiter";
    if (fits(found)) refuse(at(offset), ", column 1: ", line, " is no row of numbers", advice);
    refuse(at(offset), " has ", found.cells, found.cells == 1 ? " cell" : " cells",
           " where the table has ", layout_.width, ": ", line, advice);
  }

  Contents& table_;
  Piece& piece_;
  const std::string& text_;
  const TableLayout& layout_;
  std::vector<double> row_;
  std::string bare_marks_;
};

// At least the rows that start in a text; exactly those, if every line is one.
Index room_for(std::string_view text, Index width) {
  Index lines = !text.ends_with('\n') && !text.ends_with('\r');
  for (const char end : {'\n', '\r'}) {
    for (std::size_t at = text.find(end); at != std::string::npos; at = text.find(end, at + 1)) {
      lines += end == '\n' || text.substr(at + 1, 1) != "\n";
    }
  }
  return std::min(lines, std::ssize(text) / std::max<Index>(width - 1, 1) + 1);
}

// Returns false if pieces of `bytes` cannot be read apart. A single piece throws at a fault.
bool read_pieces(Contents& table, std::size_t bytes) {
  const std::string_view text = table.text.chars;
  const Index width = table.layout.width;
  std::vector<Piece> pieces;
  for (std::size_t begin = table.layout.body; begin < text.size(); begin = pieces.back().end) {
    pieces.push_back({begin, next_line(text, std::min(begin + bytes, text.size()))});
  }
  const auto for_each_piece = [&](const auto& work) {
    cpu::parallel_for(table.cpu, std::ssize(pieces), 1, [&](Index first, Index last) {
      std::for_each(pieces.begin() + first, pieces.begin() + last, work);
    });
  };
  for_each_piece([&](Piece& piece) {
    piece.room = room_for(text.substr(piece.begin, piece.end - piece.begin), width);
  });
  Index rows = table.header_rows();
  for (Piece& piece : pieces) piece.first = std::exchange(rows, rows + piece.room);
  if (const Index needed = std::ssize(text) + rows * (width + 1) * Index{sizeof(double)};
      table.max_bytes > 0 && needed > table.max_bytes) {
    refuse(table.source, " needs ", needed, " bytes of memory to be read, and --max-memory is ",
           table.max_bytes);
  }
  table.records.resize(rows);
  table.values.reset();
  table.values = std::make_unique_for_overwrite<double[]>(rows * width);
  prefer_huge_pages(table.values.get(), rows * width * sizeof(double));

  Piece header;
  PieceReader(table, header).read_header();
  std::atomic<bool> apart = true;
  for_each_piece([&](Piece& piece) {
    try {
      if (apart &&
          (!PieceReader(table, piece).read_body() || (piece.footer && piece.end < text.size())))
        apart = false;
    } catch (const InvalidArgument&) {
      if (pieces.size() == 1) throw;
      apart = false;
    }
  });
  if (!apart) return false;

  const auto titled =
      std::ranges::find_if(pieces, [](const Piece& piece) { return piece.title.has_value(); });
  if (titled != pieces.end()) {
    table.layout.notes.push_back(
        message("took the lines of text between the rows for titles; the first is line ",
                line_number(text, titled->title.value_or(0))));
  }

  // Only lines that were no rows leave gaps to close.
  rows = header.kept;
  for (const Piece& piece : pieces) {
    if (rows < piece.first) {
      std::copy_n(&table.records[piece.first], piece.kept, &table.records[rows]);
      std::copy_n(&table.values[piece.first * width], piece.kept * width,
                  &table.values[rows * width]);
    }
    rows += piece.kept;
    if (piece.footer) {
      table.layout.notes.push_back(
          message("left out the footer that starts at line ", line_number(text, *piece.footer)));
    }
  }
  table.records.resize(rows);
  return true;
}

}  // namespace

void read_records(Contents& table) {
  if (!read_pieces(table, piece_bytes)) read_pieces(table, table.text.chars.size());
  if (table.data_rows() == 0) refuse(table.source, " has no rows of data");
  for (const std::string& cell : table.layout.dialect.missing) {
    if (const auto number = parse_number(cell, cell.find(',') == std::string::npos ? '.' : ',')) {
      double* values = table.values.get();
      std::replace(values, values + table.records.size() * table.layout.width, *number,
                   missing_cell);
    }
  }
}

}  // namespace batchprox::io
