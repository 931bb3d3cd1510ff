// Tables as people save them, read as numbers and written back in their own layout.
// Every fault is an InvalidArgument that names the file, the line, the column and the way out.
#pragma once

#include <filesystem>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "batchprox/view.hpp"

namespace batchprox::io {

/// What is left unset is found from the file.
struct TableOptions {
  /// --delimiter. A space stands for any run of spaces and tabs.
  std::optional<char> delimiter = {};
  /// --decimal: '.' or ','.
  std::optional<char> decimal = {};
  /// --encoding: any name that iconv knows.
  std::string encoding = {};
  /// --skip: the lines above the table.
  std::optional<Index> skip = {};
  /// --header: the rows of names, perhaps 0.
  std::optional<Index> header = {};
  /// --missing: cells that stand for no value, besides the usual ones.
  std::vector<std::string> missing = {};
  /// --rows: the table is read transposed, so each "column" below is a row of the file, header
  /// rows included, and is named by that row's label.
  bool rows = false;
  /// --threads, where 0 is all.
  int threads = 0;
  /// The most bytes for the text, once unpacked, and its numbers. With 0, the text may take half of
  /// the machine's memory.
  Index max_bytes = 0;
};

enum class ColumnKind {
  signal,  ///< Numbers that are none of the below.
  axis,    ///< Numbers that label the samples: a header row under `rows`, or a frame's index.
  index,   ///< Row numbers or identifiers.
  text,
  empty,
};

struct Column {
  /// As "Time (s)", decoded only if the encoding is known. With no name in the file, "column 3" or
  /// "row 3".
  std::string name;
  /// The name in two parts, as "Time" and "s". The unit may be empty.
  std::string quantity, unit;
  bool named = false;
  ColumnKind kind = ColumnKind::signal;
};

/// Rows and columns count from 0, and rows are data rows alone.
class Table {
 public:
  [[nodiscard]] static Table read(const std::filesystem::path& path,
                                  const TableOptions& options = {});
  /// `source` stands for the file in messages.
  [[nodiscard]] static Table parse(std::string bytes, std::string source,
                                   const TableOptions& options = {});

  /// Makes it what `TableOptions::rows` would have given.
  void turn();

  /// At least 1.
  [[nodiscard]] Index rows() const;
  [[nodiscard]] const std::vector<Column>& columns() const;
  [[nodiscard]] std::vector<Index> columns_of(ColumnKind kind) const;

  /// The columns of a comma list of names in any case (with or without the unit), positions from 1
  /// and ranges such as "2-9", in the order given. `flag` is for messages.
  [[nodiscard]] std::vector<Index> select(std::string_view list, std::string_view flag) const;
  /// One column, by name or position.
  [[nodiscard]] Index find(std::string_view name, std::string_view flag) const;

  /// The values of `columns`, one whole column after another, with NaN for a missing cell.
  /// Refuses text and infinities.
  [[nodiscard]] std::vector<double> numbers(View<const Index> columns) const;
  [[nodiscard]] std::vector<double> numbers(Index column) const { return numbers({&column, 1}); }
  /// One cell in the same way, but with +∞ for text.
  [[nodiscard]] double value(Index row, Index column) const;
  /// A cell without its quotes and padding.
  [[nodiscard]] std::string text(Index row, Index column) const;
  /// For messages, as `towns.csv, line 12, column 3 ("y_km")`.
  [[nodiscard]] std::string where(Index row, Index column) const;
  /// The same without the file's name.
  [[nodiscard]] std::string position(Index row, Index column) const;
  /// What stands between the cells of the file. A space is any run of blanks.
  [[nodiscard]] char delimiter() const;
  /// Whether its two columns could as well be one with a decimal comma, as in rows of "20,1".
  [[nodiscard]] bool may_be_one_column() const;
  /// The memory that it holds, and the part of that which is its text.
  [[nodiscard]] Index bytes() const;
  [[nodiscard]] Index text_bytes() const;
  /// What was left out or assumed in reading, a sentence each.
  [[nodiscard]] const std::vector<std::string>& notes() const;

  /// The file's bytes with `values`, laid out as by `numbers`, in the cells of `columns`. All else
  /// stays: encoding, titles, line ends, quotes, other cells, and cells whose value is the same.
  [[nodiscard]] std::string rewritten(View<const Index> columns, View<const double> values) const;
  [[nodiscard]] std::string rewritten(View<const Index> columns, View<const float> values) const;

  struct Contents;

 private:
  explicit Table(std::shared_ptr<Contents> contents) : contents_(std::move(contents)) {}
  std::shared_ptr<Contents> contents_;
};

/// A new table in UTF-8 with a column for each name; `values` holds one column after another.
[[nodiscard]] std::string format_table(View<const std::string> names, View<const double> values,
                                       char delimiter = ',');
[[nodiscard]] std::string format_table(View<const std::string> names, View<const float> values,
                                       char delimiter = ',');

}  // namespace batchprox::io
