// From a file's bytes to its cells' values and its columns.
#include <algorithm>

#include "core/check.hpp"
#include "io/table_contents.hpp"
#include "io/text_limits.hpp"

namespace batchprox::io {
namespace {

using Contents = Table::Contents;
using detail::message;
using detail::refuse;

class BodyReader {
 public:
  explicit BodyReader(Contents& table)
      : table_(table), text_(table.text.utf8), layout_(table.layout), row_(layout_.width) {
    // A comma between cells is never a decimal mark; DEL is in no number.
    bare_marks_ = layout_.decimal_marks;
    std::ranges::replace(bare_marks_, layout_.dialect.delimiter, '\x7F');
    for (const std::string& cell : layout_.dialect.missing) {
      const auto number = parse_number(cell, cell.find(',') == std::string::npos ? '.' : ',');
      if (number) missing_numbers_.push_back(*number);
    }
  }

  void read() {
    reserve();
    for (const std::size_t offset : layout_.header_rows) {
      scan(offset);
      keep(offset);
    }
    for (std::size_t offset = layout_.body; offset < text_.size();) offset = read_line(offset);
    if (table_.data_rows() == 0) {
      if (footer_) refuse_line(*footer_);
      refuse(table_.source, " has no rows of data");
    }
    if (footer_) {
      table_.layout.notes.push_back(
          message("left out the footer that starts at line ", line_number(text_, *footer_)));
    }
    for (const double number : missing_numbers_)
      std::ranges::replace(table_.values, number, missing_cell);
  }

 private:
  struct Scan {
    Index cells = 0, used = 0, numbers = 0;
    std::size_t next = 0;
  };

  // Room for the rows that the length of the first ones suggests, so that nothing is moved.
  void reserve() {
    const std::size_t bytes = text_.size() - layout_.body;
    std::size_t end = layout_.body, lines = 0;
    for (; end < text_.size() && end - layout_.body < (1 << 16); ++lines)
      end = next_line(text_, end);
    if (lines == 0) return;
    const std::size_t guess = bytes / ((end - layout_.body) / lines);
    const std::size_t rows = std::min<std::size_t>(guess + guess / 4, bytes / layout_.width) + 4;
    table_.values.reserve(rows * layout_.width);
    prefer_huge_pages(table_.values.data(), table_.values.capacity() * sizeof(double));
  }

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
    table_.records.push_back(offset);
    table_.values.insert(table_.values.end(), row_.begin(), row_.end());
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
      if (row_[0] == text_cell && may_be_footer(offset, found)) {
        // Under a label, "Mean" is a row like any other until it proves to be the last.
        const bool last = text_.find_first_not_of(" \t\r\n,;", found.next) == std::string::npos;
        if (!labelled_row || last) {
          footer_ = footer_.value_or(offset);
          return found.next;
        }
      }
    }
    if (footer_) refuse_line(*footer_);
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
    const char* advice = table_.data_rows() == 0
                             ? "; mend it, or pass --skip, --header or --delimiter"
                             : "; mend it, put # before it, or pass --delimiter";
    if (fits(found)) refuse(at(offset), ", column 1: ", line, " is no row of numbers", advice);
    refuse(at(offset), " has ", found.cells, found.cells == 1 ? " cell" : " cells",
           " where the table has ", layout_.width, ": ", line, advice);
  }

  Contents& table_;
  const std::string& text_;
  const TableLayout& layout_;
  std::vector<double> row_;
  std::string bare_marks_;
  std::vector<double> missing_numbers_;
  std::optional<std::size_t> footer_;
};

Column column_called(std::string name, std::string_view noun, Index position) {
  if (!name.empty()) return named_column(std::move(name));
  name = std::string(noun) + ' ' + std::to_string(position + 1);
  return {.name = name, .quantity = name, .unit = {}};
}

// `series(i)` gives the values of column i.
template <class SeriesOf>
void classify(std::vector<Column>& columns, SeriesOf series) {
  Index last_numeric = std::ssize(columns) - 1;
  while (last_numeric > 0 && content_of(series(last_numeric)) != ColumnKind::signal) --last_numeric;
  bool leading = true;
  for (Index c = 0; c < std::ssize(columns); ++c) {
    columns[c].kind = kind_of(columns[c], series(c), leading && c < last_numeric);
    leading =
        leading && columns[c].kind != ColumnKind::signal && columns[c].kind != ColumnKind::axis;
  }
}

std::vector<Column> file_columns(const Contents& table) {
  const TableLayout& layout = table.layout;
  std::vector<Column> columns;
  columns.reserve(layout.width);
  for (Index c = 0; c < layout.width; ++c) {
    columns.push_back(column_called(layout.names.empty() ? "" : layout.names[c], "column", c));
  }
  classify(columns, [&](Index c) {
    return Series{&table.values[table.header_rows() * layout.width + c], table.data_rows(),
                  layout.width};
  });
  while (columns.size() > 1 && columns.back().kind == ColumnKind::empty && !columns.back().named) {
    columns.pop_back();
  }
  return columns;
}

// A column of cells such as "3.5 km" is text, which the user may not expect.
void note_units_in_cells(Contents& table) {
  constexpr Index looked_at = 64;
  for (Index c = 0; c < std::min(std::ssize(table.columns), looked_at); ++c) {
    if (table.columns[c].kind != ColumnKind::text) continue;
    const std::string_view cell = table.cell(table.place(0, c)).text;
    const std::size_t unit = cell.find_first_not_of("+-0123456789., ");
    if (unit == 0 || unit == std::string::npos || !is_unit(cell.substr(unit))) continue;
    table.layout.notes.push_back(message(excerpt(table.columns[c].name), " holds cells such as ",
                                         excerpt(cell),
                                         ", which are text; to use it, move the unit to its name"));
  }
}

// Makes each record a column. Its samples are the cells that are no label or other fact about it.
void transpose(Contents& table) {
  const std::vector<Column> across = std::move(table.columns);
  const Index width = std::ssize(across);
  const auto has_numeric_name = [&](Index c) { return std::isfinite(table.value({0, c})); };
  Index numeric_names = 0;
  for (Index c = 0; c < width && table.header_rows() > 0; ++c) numeric_names += has_numeric_name(c);

  std::optional<Index> label;
  for (Index c = 0; c < width; ++c) {
    const ColumnKind kind = across[c].kind;
    const bool fact =
        2 * numeric_names >= width
            ? !has_numeric_name(c)
            : kind == ColumnKind::index ||
                  (kind == ColumnKind::axis && across[c].named && is_heading(across[c].name));
    if (kind != ColumnKind::text && !fact) {
      table.sample_cells.push_back(c);
    } else if (!label || (kind == ColumnKind::text && across[*label].kind != ColumnKind::text)) {
      label = c;
    }
  }
  if (table.sample_cells.empty()) refuse(table.source, " has no column of samples for --rows");

  table.transposed = true;
  table.columns.clear();
  for (Index r = 0; r < std::ssize(table.records); ++r) {
    table.columns.push_back(column_called(label ? table.cell({r, *label}).str() : "", "row", r));
  }
  std::vector<double> samples(table.sample_cells.size());
  const auto series = [&](Index r) {
    std::ranges::transform(table.sample_cells, samples.begin(),
                           [&](Index c) { return table.value({r, c}); });
    return Series{samples.data(), std::ssize(samples)};
  };
  classify(table.columns, series);
  for (Index r = 0; r < table.header_rows(); ++r) {
    if (table.columns[r].kind == ColumnKind::signal) table.columns[r].kind = ColumnKind::axis;
  }
  // A first row that rises or falls throughout, above rows that do not, is their axis whatever its
  // label.
  if (table.header_rows() == 0 && table.columns.size() > 1 && samples.size() >= 8 &&
      table.columns[0].kind == ColumnKind::signal &&
      kind_of({}, series(0), true) != ColumnKind::signal &&
      kind_of({}, series(1), true) == ColumnKind::signal) {
    table.columns[0].kind = ColumnKind::axis;
  }
}

}  // namespace

Table Table::read(const std::filesystem::path& path, const TableOptions& options) {
  return parse(read_text_bytes(path), path.string(), options);
}

Table Table::parse(std::string bytes, std::string source, const TableOptions& options) {
  auto table = std::make_shared<Contents>();
  table->source = std::move(source);
  table->text = decode(std::move(bytes), table->source, options.encoding);
  table->layout = find_layout(table->text, table->source, options);
  BodyReader(*table).read();
  table->columns = file_columns(*table);
  note_units_in_cells(*table);
  if (options.rows) transpose(*table);
  return Table(std::move(table));
}

}  // namespace batchprox::io
