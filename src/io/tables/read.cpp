// From a file's bytes to its columns.
#include <algorithm>
#include <cmath>

#include "core/check.hpp"
#include "io/tables/column_choice.hpp"
#include "io/tables/contents.hpp"
#include "io/text_limits.hpp"

namespace batchprox::io {
namespace {

using Contents = Table::Contents;
using detail::message;
using detail::refuse;

Column column_called(std::string name, std::string_view noun, Index position) {
  if (!name.empty()) return named_column(std::move(name));
  name = std::string(noun) + ' ' + std::to_string(position + 1);
  return {.name = name, .quantity = name, .unit = {}};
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
    const auto has_unit = [&](Index row) {
      const std::string_view text = table.cell(table.place(row, c)).text;
      const std::size_t unit = text.find_first_not_of("+-0123456789., ");
      return unit != 0 && unit != std::string::npos && is_unit(text.substr(unit));
    };
    // One code such as "00M" may look like a quantity, but most of them do not.
    const Index rows = std::min<Index>(table.data_rows(), 16);
    Index with_unit = 0;
    for (Index row = 0; row < rows; ++row) with_unit += has_unit(row) ? 1 : 0;
    if (!has_unit(0) || 2 * with_unit <= rows) continue;
    const std::string_view cell = table.cell(table.place(0, c)).text;
    table.layout.notes.push_back(message(excerpt(table.columns[c].name), " holds cells such as ",
                                         excerpt(cell),
                                         ", which are text; to use it, move the unit to its name"));
  }
}

// Makes each record a column. Its samples are the cells that are no label or other fact about it.
void transpose(Contents& table) {
  const std::vector<Column> across = std::move(table.columns);
  const Index width = std::ssize(across);
  std::vector<bool> has_numeric_name(width);
  for (Index c = 0; c < width && table.header_rows() > 0; ++c)
    has_numeric_name[c] = std::isfinite(table.value({0, c}));
  table.sample_cells = guess_samples(across, has_numeric_name);

  // The first column of text names the rows, or else the first that holds no samples.
  std::optional<Index> label;
  for (Index c = 0; c < width; ++c) {
    if (std::ranges::binary_search(table.sample_cells, c)) continue;
    if (!label || (across[c].kind == ColumnKind::text && across[*label].kind != ColumnKind::text))
      label = c;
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
    ColumnKind& kind = table.columns[r].kind;
    if (kind == ColumnKind::signal || kind == ColumnKind::index) kind = ColumnKind::axis;
  }
}

}  // namespace

Table Table::read(const std::filesystem::path& path, const TableOptions& options) {
  const auto check_title = [&](std::string_view top) {
    try {
      find_layout(decode(std::string(top), path.string(), options.encoding), path.string(),
                  options);
    } catch (const TitleTooLong&) {
      throw;
    } catch (const InvalidArgument&) {  // NOLINT(bugprone-empty-catch): the cut may be the cause.
    }
  };
  return parse(read_text_bytes(path, check_title, options.max_bytes), path.string(), options);
}

Table Table::parse(std::string bytes, std::string source, const TableOptions& options) {
  auto table = std::make_shared<Contents>();
  table->source = std::move(source);
  table->text = decode(std::move(bytes), table->source, options.encoding);
  table->layout = find_layout(table->text, table->source, options);
  refuse_zero_byte(table->text.chars, table->layout.body, table->source);
  table->cpu = Cpu{options.threads};
  table->max_bytes = options.max_bytes;
  read_records(*table);
  table->columns = file_columns(*table);
  note_units_in_cells(*table);
  if (options.rows) transpose(*table);
  return Table(std::move(table));
}

void Table::turn() { transpose(*contents_); }

}  // namespace batchprox::io
