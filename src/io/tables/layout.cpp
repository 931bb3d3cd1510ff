#include "io/tables/layout.hpp"

#include "core/check.hpp"
#include "io/tables/header.hpp"

namespace batchprox::io {
namespace {

void check(const TableOptions& options) {
  if (options.skip.value_or(0) < 0) detail::refuse("--skip must not be negative");
  if (options.header.value_or(0) < 0) detail::refuse("--header must not be negative");
  if (options.decimal && options.decimal != '.' && options.decimal != ',') {
    detail::refuse("--decimal must be a point or a comma");
  }
  const char delimiter = options.delimiter.value_or(',');
  if (delimiter != '\t' &&
      std::string_view(" ,;|:!$&*/=@\\^_~").find(delimiter) == std::string::npos) {
    detail::refuse("--delimiter ", excerpt({&delimiter, 1}),
                   " must be a tab, a space or a punctuation mark that is no part of a number");
  }
}

}  // namespace

TableLayout find_layout(const Text& text, const std::string& source, const TableOptions& options) {
  check(options);
  TableSource table{text.chars, source, options, text.start()};
  for (Index line = 0; line < options.skip.value_or(0) && table.start < text.chars.size(); ++line) {
    table.start = next_line(text.chars, table.start);
  }

  TableLayout layout;
  const Survey survey = choose_delimiter(table);
  layout.may_be_one_column = survey.may_be_one_column;
  layout.dialect = survey.dialect;
  layout.width = survey.width;
  find_header(table, survey, layout);
  layout.decimal_marks =
      choose_decimal_marks(table, layout.body, layout.dialect.delimiter, layout.width);
  return layout;
}

}  // namespace batchprox::io
