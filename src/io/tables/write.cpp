// Writing tables: an old one with new values, or a new one.
#include <algorithm>
#include <array>
#include <charconv>
#include <cmath>

#include "core/check.hpp"
#include "io/tables/contents.hpp"

namespace batchprox::io {
namespace {

// The shortest text that reads back as `value`.
template <class T>
void append_number(std::string& out, T value, char decimal) {
  if (std::isnan(value)) {
    out += "NaN";
    return;
  }
  std::array<char, 32> digits{};
  char* end = std::to_chars(digits.data(), digits.data() + digits.size(), value).ptr;
  std::replace(digits.data(), end, '.', decimal);
  out.append(digits.data(), end);
}

template <class T>
std::string rewrite(const Table::Contents& table, Index rows, View<const Index> columns,
                    View<const T> values) {
  table.check_columns(columns);
  detail::check_size("values", values.size(), rows * columns.size(), "one per row and column");

  // The new value of a cell is values[of_record[its record] + of_cell[its position]].
  constexpr Index kept = -1;
  std::vector<Index> of_record(table.records.size(), kept), of_cell(table.layout.width, kept);
  for (Index row = 0; row < rows; ++row) {
    const auto [record, cell] = table.place(row, 0);
    (table.transposed ? of_cell[cell] : of_record[record]) = row;
  }
  for (Index i = 0; i < columns.size(); ++i) {
    (table.transposed ? of_record : of_cell)[columns[i]] = i * rows;
  }

  const std::string& text = table.text.chars;

  std::string out;
  out.reserve(text.size() + values.size() * 2 * sizeof(T));
  const char* copied = text.data();
  for (Index r = 0; r < std::ssize(table.records); ++r) {
    if (of_record[r] == kept) continue;
    Record record = table.record(r);
    for (Index c = 0; c < table.layout.width && record.has_cell(); ++c) {
      const Cell cell = record.take_cell();
      if (of_cell[c] == kept) continue;
      const T value = values[of_record[r] + of_cell[c]];
      const auto old = static_cast<T>(table.value({r, c}));
      if (value == old || (std::isnan(value) && std::isnan(old))) continue;
      const char* start = cell.text.data();
      out.append(copied, start);
      const char decimal = table.layout.decimal_marks[c];
      const bool quote = decimal == table.layout.dialect.delimiter && !cell.quoted;
      if (quote) out += '"';
      append_number(out, value, decimal);
      if (quote) out += '"';
      copied = start + cell.text.size();
    }
  }
  out.append(copied, text.data() + text.size());
  return encode(std::move(out), table.text.encoding);
}

void append_name(std::string& out, const std::string& name, char delimiter) {
  if (name.find_first_of(std::string("\"\r\n#%") + delimiter) == std::string::npos) {
    out += name;
    return;
  }
  out += '"';
  for (const char c : name) out.append(c == '"' ? 2 : 1, c);
  out += '"';
}

template <class T>
std::string format(View<const std::string> names, View<const T> values, char delimiter) {
  const Index width = names.size();
  const Index rows = width == 0 ? 0 : values.size() / width;
  detail::check_size("values", values.size(), rows * width, "as many for each name");
  std::string out;
  for (Index row = -1; row < rows; ++row) {
    for (Index c = 0; c < width; ++c) {
      if (row < 0) {
        append_name(out, names[c], delimiter);
      } else {
        append_number(out, values[c * rows + row], '.');
      }
      out += c + 1 < width ? delimiter : '\n';
    }
  }
  return out;
}

}  // namespace

std::string Table::rewritten(View<const Index> columns, View<const double> values) const {
  return rewrite(*contents_, rows(), columns, values);
}

std::string Table::rewritten(View<const Index> columns, View<const float> values) const {
  return rewrite(*contents_, rows(), columns, values);
}

std::string format_table(View<const std::string> names, View<const double> values, char delimiter) {
  return format(names, values, delimiter);
}

std::string format_table(View<const std::string> names, View<const float> values, char delimiter) {
  return format(names, values, delimiter);
}

}  // namespace batchprox::io
