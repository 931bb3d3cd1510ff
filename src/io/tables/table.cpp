// Looking up a table's columns and cells.
#include <algorithm>
#include <atomic>

#include "core/check.hpp"
#include "cpu/parallel.hpp"
#include "io/tables/column_choice.hpp"
#include "io/tables/contents.hpp"

namespace batchprox::io {

using detail::message;
using detail::refuse;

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
  return select_columns(columns(), list,
                        {flag, contents_->source, contents_->transposed ? "row" : "column"});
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
    const bool may_be_header = !table.transposed && table.header_rows() == 0;
    refuse(where(row, column), ": ", excerpt(text(row, column)), " is not a finite number; ",
           may_be_header ? "if the row is no data, pass --header or --skip, or else " : "",
           "mend it, or see --missing, --decimal and --columns");
  }
  return out;
}

double Table::value(Index row, Index column) const {
  return contents_->value(contents_->place(row, column));
}

char Table::delimiter() const { return contents_->layout.dialect.delimiter; }

bool Table::may_be_one_column() const { return contents_->layout.may_be_one_column; }

Index Table::text_bytes() const { return std::ssize(contents_->text.chars); }

Index Table::bytes() const {
  const Index numbers = std::ssize(contents_->records) * (contents_->layout.width + 1);
  return text_bytes() + numbers * Index{sizeof(double)};
}

std::string Table::text(Index row, Index column) const {
  return contents_->cell(contents_->place(row, column)).str();
}

std::string Table::where(Index row, Index column) const {
  return contents_->source + ", " + position(row, column);
}

std::string Table::position(Index row, Index column) const {
  const Contents& table = *contents_;
  const auto [record, cell] = table.place(row, column);
  const Column& info = table.columns[column];
  return message("line ", line_number(table.text.chars, table.records[record]), ", column ",
                 cell + 1, info.named ? " (" + excerpt(info.name) + ")" : "");
}

}  // namespace batchprox::io
