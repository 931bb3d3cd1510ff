// Any bytes are refused, or give a table that can be written back and read again.
#include <cstdint>
#include <cstdlib>

#include "io/svg.hpp"
#include "io/table.hpp"
#include "io/text_file.hpp"

namespace io = batchprox::io;

namespace {

void require(bool holds) {
  if (!holds) std::abort();
}

// The last byte chooses the options, so that a seed that ends in a line feed has none.
io::TableOptions options_from(unsigned bits) {
  bits ^= '\n';
  io::TableOptions options{.rows = (bits & 1) != 0};
  if ((bits & 2) != 0) options.delimiter = ",; \t"[bits >> 6];
  if ((bits & 4) != 0) options.decimal = ',';
  if ((bits & 8) != 0) options.header = bits >> 6;
  if ((bits & 16) != 0) options.skip = 1;
  if ((bits & 32) != 0) options.missing = {"-9", "x"};
  return options;
}

void require_utf8(std::string_view text) {
  for (int bytes = 0; !text.empty(); text.remove_prefix(bytes)) {
    bytes = io::first_code_point(text).bytes;
    require(bytes > 0);
  }
}

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  if (size == 0) return 0;
  const std::string bytes(data, data + size - 1);
  require_utf8(io::svg::escape(bytes));
  try {
    const io::TableOptions options = options_from(data[size - 1]);
    const io::Table table = io::Table::parse(bytes, "fuzz", options);
    require(table.rows() > 0);
    for (const io::Column& column : table.columns()) require_utf8(column.name);
    for (const std::string& note : table.notes()) require_utf8(note);
    require_utf8(table.text(table.rows() - 1, std::ssize(table.columns()) - 1));

    const auto signals = table.columns_of(io::ColumnKind::signal);
    std::vector<double> values = table.numbers(signals);
    require(table.rewritten(signals, values) == bytes);
    for (double& value : values) value = 0.25;
    (void)io::Table::parse(table.rewritten(signals, values), "fuzz", options);
    (void)table.select(table.columns()[0].name, "--columns");
  } catch (const batchprox::InvalidArgument& error) {
    require_utf8(error.what());
  }
  return 0;
}
