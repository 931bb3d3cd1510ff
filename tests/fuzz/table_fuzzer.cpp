// Any bytes are refused, or give a table that can be written back and read again, and in
// which the signals can be chosen.
#include <cmath>
#include <cstdint>
#include <cstdlib>

#include "io/plots/svg.hpp"
#include "io/tables/rounding.hpp"
#include "io/tables/table.hpp"
#include "io/text_file.hpp"
#include "signals/robust.hpp"
#include "signals/sentinels.hpp"
#include "signals/sheet.hpp"

namespace io = batchprox::io;
namespace signals = batchprox::signals;
using batchprox::Index;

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

void choose_signals(const io::Table& table, bool transposed, const signals::Request& request) {
  signals::Remarks remarks(signals::Remarks::Style::flags);
  const auto selection =
      select_signals(signals::sheet_of(table, "fuzz", transposed), request, {}, remarks);
  for (const signals::Remark& remark : remarks.take()) require_utf8(remark.text);
  std::vector<bool> taken(table.rows());
  for (const signals::RowGroup& group : selection.groups) {
    for (const Index row : group.rows) {
      require(!taken.at(row));
      taken[row] = true;
    }
  }
  std::vector<double> values = signals::without_sentinels(table.numbers(selection.signals.at(0)));
  std::erase_if(values, [](double value) { return std::isnan(value); });
  std::vector<double> weights = signals::robust_weights(values);
  io::round_like(values, weights);
  for (const double weight : weights) require(weight >= 0 && weight <= 1);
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
    for (const std::string& note : table.notes()) require_utf8(note);

    const auto numeric = table.columns_of(io::ColumnKind::signal);
    std::vector<double> values = table.numbers(numeric);
    require(table.rewritten(numeric, values) == bytes);
    for (double& value : values) value = 0.25;
    (void)io::Table::parse(table.rewritten(numeric, values), "fuzz", options);
    (void)table.select(table.columns()[0].name, "--columns");
    choose_signals(table, options.rows, {});
    choose_signals(table, options.rows, {.time = {0}, .lambda_given = true});
  } catch (const batchprox::InvalidArgument& error) {
    require_utf8(error.what());
  }
  return 0;
}
