// Looking up a table's columns and cells.
#include <algorithm>
#include <atomic>
#include <charconv>

#include "core/check.hpp"
#include "cpu/parallel.hpp"
#include "io/table_contents.hpp"

namespace batchprox::io {
namespace {

using detail::message;
using detail::refuse;

std::optional<Index> parse_position(std::string_view text) {
  text = trimmed(text);
  Index position = 0;
  const auto [stop, error] = std::from_chars(text.data(), text.data() + text.size(), position);
  if (error != std::errc{} || stop != text.data() + text.size()) return std::nullopt;
  return position;
}

// Resolves the words of a flag to columns.
struct Selector {
  const Table::Contents& table;
  std::string_view flag;

  [[nodiscard]] const char* noun() const { return table.transposed ? "row" : "column"; }

  // The name as written wins over one in another case, and that over one without its unit.
  [[nodiscard]] std::optional<Index> by_name(std::string_view name) const {
    const std::string lower = lower_case(name);
    for (int looseness = 0; looseness < 3; ++looseness) {
      std::optional<Index> found;
      for (Index c = 0; c < std::ssize(table.columns); ++c) {
        const Column& column = table.columns[c];
        if (looseness == 0 ? column.name != name
                           : lower_case(looseness == 1 ? column.name : column.quantity) != lower) {
          continue;
        }
        if (found) {
          refuse(flag, ": ", excerpt(name), " names both ", noun(), "s ", *found + 1, " and ",
                 c + 1, " of ", table.source, "; give the position");
        }
        found = c;
      }
      if (found) return found;
    }
    return std::nullopt;
  }

  // A number is a position, unless it is in quotes or no column has that position.
  [[nodiscard]] std::optional<Index> one(const Cell& word) const {
    const auto position = word.quoted ? std::nullopt : parse_position(word.text);
    if (position && *position >= 1 && *position <= std::ssize(table.columns)) return *position - 1;
    return by_name(word.str());
  }

  // A column, or a range of them whose ends are positions or names.
  void append(const Cell& word, std::vector<Index>& chosen) const {
    if (const auto column = one(word)) return chosen.push_back(*column);
    for (std::size_t dash = 1; dash < word.text.size() && !word.quoted; ++dash) {
      if (word.text[dash] != '-') continue;
      const std::string_view to = word.text.substr(dash + 1);
      const auto first = one({word.text.substr(0, dash)});
      const auto last = to.empty() ? std::ssize(table.columns) - 1 : one({to});
      if (!first || !last) continue;
      if (*first > *last) refuse(flag, ": the range ", excerpt(word.text), " runs backwards");
      for (Index c = *first; c <= *last; ++c) chosen.push_back(c);
      return;
    }
    refuse_unknown(word.text);
  }

  [[noreturn]] void refuse_unknown(std::string_view word) const {
    constexpr Index shown = 20;
    const Index count = std::ssize(table.columns);
    std::string names;
    for (Index c = 0; c < std::min(count, shown); ++c) {
      names += (c > 0 ? ", " : "") + excerpt(table.columns[c].name);
    }
    refuse(flag, ": ", table.source, " has no ", noun(), " ", excerpt(word), "; its ", noun(),
           "s are 1 to ", count, ": ", names, count > shown ? ", ..." : "");
  }
};

}  // namespace

Cell Table::Contents::cell(Place at) const {
  Record cells = record(at.record);
  for (Index skipped = 0; skipped < at.cell && cells.has_cell(); ++skipped) cells.take_cell();
  return cells.has_cell() ? cells.take_cell() : Cell();
}

void Table::Contents::check_columns(View<const Index> chosen) const {
  for (const Index c : chosen) {
    if (c < 0 || c >= std::ssize(columns)) refuse(source, " has no column ", c + 1);
  }
}

Index Table::rows() const {
  return contents_->transposed ? std::ssize(contents_->sample_cells) : contents_->data_rows();
}

const std::vector<Column>& Table::columns() const { return contents_->columns; }

const std::vector<std::string>& Table::notes() const { return contents_->layout.notes; }

std::vector<Index> Table::columns_of(ColumnKind kind) const {
  std::vector<Index> found;
  for (Index c = 0; c < std::ssize(columns()); ++c) {
    if (columns()[c].kind == kind) found.push_back(c);
  }
  return found;
}

std::vector<Index> Table::select(std::string_view list, std::string_view flag) const {
  const Selector selector{*contents_, flag};
  std::vector<Index> chosen;
  if (list.find(',') != std::string_view::npos) {
    if (const auto whole = selector.by_name(trimmed(list))) return {*whole};
  }
  const std::string words(list);
  for (Record record(words, 0, ','); record.has_cell();)
    selector.append(record.take_cell(), chosen);

  std::vector<bool> seen(columns().size());
  for (const Index c : chosen) {
    if (seen[c]) refuse(flag, " names ", excerpt(columns()[c].name), " twice");
    seen[c] = true;
  }
  return chosen;
}

Index Table::find(std::string_view name, std::string_view flag) const {
  const std::vector<Index> chosen = select(name, flag);
  if (chosen.size() != 1)
    refuse(flag, " takes one column, but ", excerpt(name), " is ", chosen.size());
  return chosen[0];
}

std::vector<double> Table::numbers(View<const Index> columns) const {
  const Contents& table = *contents_;
  table.check_columns(columns);
  const Index count = rows();
  std::vector<double> out;
  out.reserve(count * columns.size());
  prefer_huge_pages(out.data(), out.capacity() * sizeof(double));
  out.resize(count * columns.size());

  // A band of rows stays in cache while each column takes its share.
  const Index band = std::max<Index>(64, (1 << 14) / table.layout.width);
  std::atomic<bool> has_text = false;
  cpu::parallel_for(table.cpu, count, 4 * band, [&](Index first, Index last) {
    bool found = false;
    for (Index top = first; top < last; top += band) {
      for (Index i = 0; i < columns.size(); ++i) {
        const Index column = columns[i], bottom = std::min(top + band, last);
        for (Index row = top; row < bottom; ++row) {
          found |= (out[i * count + row] = table.value(table.place(row, column))) == text_cell;
        }
      }
    }
    if (found) has_text = true;
  });
  if (has_text) {
    const Index at = std::ranges::find(out, text_cell) - out.begin();
    const Index row = at % count, column = columns[at / count];
    const bool may_be_header = row == 0 && !table.transposed && table.header_rows() == 0;
    refuse(where(row, column), ": ", excerpt(text(row, column)), " is not a finite number; ",
           may_be_header ? "if the row is no data, pass --header or --skip, or else " : "",
           "mend it, or see --missing, --decimal and --columns");
  }
  return out;
}

std::string Table::text(Index row, Index column) const {
  return contents_->cell(contents_->place(row, column)).str();
}

std::string Table::where(Index row, Index column) const {
  const Contents& table = *contents_;
  const auto [record, cell] = table.place(row, column);
  const Column& info = table.columns[column];
  return message(table.source, ", line ", line_number(table.text.utf8, table.records[record]),
                 ", column ", cell + 1, info.named ? " (" + excerpt(info.name) + ")" : "");
}

}  // namespace batchprox::io
