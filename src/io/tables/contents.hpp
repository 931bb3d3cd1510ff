// What a Table holds: the file's text, and the value of every cell.
#pragma once

#include <vector>

#include "batchprox/backend.hpp"
#include "io/tables/column_kind.hpp"
#include "io/tables/layout.hpp"

namespace batchprox::io {

struct Table::Contents {
  std::string source;
  Text text;
  TableLayout layout;
  Cpu cpu;
  Index max_bytes = 0;

  // The offset of each record: the header rows, then the data.
  std::vector<std::size_t> records;
  // Records × width, with `missing_cell` and `text_cell` where there is no number.
  std::unique_ptr<double[]> values;

  std::vector<Column> columns;
  bool transposed = false;
  // When transposed: the cells of a record that are its samples.
  std::vector<Index> sample_cells;

  struct Place {
    Index record, cell;
  };

  [[nodiscard]] Index header_rows() const { return std::ssize(layout.header_rows); }
  [[nodiscard]] Index data_rows() const { return std::ssize(records) - header_rows(); }
  [[nodiscard]] Place place(Index row, Index column) const {
    return transposed ? Place{column, sample_cells[row]} : Place{header_rows() + row, column};
  }
  [[nodiscard]] double value(Place at) const { return values[at.record * layout.width + at.cell]; }
  [[nodiscard]] Record record(Index i) const {
    return {text.chars, records[i], layout.dialect.delimiter};
  }
  [[nodiscard]] Cell cell(Place at) const;
  void check_columns(View<const Index> chosen) const;
};

// Fills `records` and `values`, given the text and its layout.
void read_records(Table::Contents& table);

}  // namespace batchprox::io
