#include "io/table_survey.hpp"

#include <algorithm>
#include <map>

#include "core/check.hpp"
#include "io/text_file.hpp"
#include "io/text_limits.hpp"

namespace batchprox::io {
namespace {

using detail::refuse;

// A survey ends after this many bytes of lines that are not comments, once it has some lines.
constexpr std::size_t survey_bytes = 1 << 16;
constexpr Index survey_least_lines = 8;
// The cells of a line that are looked into. The rest are only counted.
constexpr Index survey_cells = 256;

Line survey_line(const TableSource& source, std::size_t offset, const Dialect& dialect) {
  Line line{.offset = offset};
  Record record(source.text, offset, dialect.delimiter);
  while (record.has_cell()) {
    const Cell cell = record.take_cell();
    if (++line.width > max_columns) {
      refuse(source.at(offset), " has more than the limit of ", max_columns, " columns");
    }
    if (cell.text.empty()) continue;
    line.used = line.width;
    if (line.width > survey_cells && line.numbers > 0) continue;
    if (dialect.is_missing(cell.text)) continue;
    if (is_number(cell.text)) {
      ++line.numbers;
    } else {
      ++line.texts;
      line.delimiter_in_text |= !cell.quoted && cell.text.find_first_of(",;|") != std::string::npos;
    }
  }
  line.next = record.next_offset();
  return line;
}

Survey survey(const TableSource& source, char delimiter, bool comments) {
  Survey result{.dialect = {delimiter, '.', source.options.missing}, .lines = {}};
  std::map<Index, Index> numbers_by_width;
  std::size_t bytes = 0;
  Index count = 0;
  for (std::size_t offset = source.start; offset < source.text.size();) {
    if (count > max_title_lines ||
        (bytes > survey_bytes && count >= survey_least_lines && !numbers_by_width.empty()))
      break;
    if (comments && has_comment_mark(std::string_view(source.text).substr(offset))) {
      // Only the last of a run of comments can be a header.
      if (!result.lines.empty() && result.lines.back().comment) result.lines.pop_back();
      result.lines.push_back(
          {.offset = offset, .next = next_line(source.text, offset), .comment = true});
      offset = result.lines.back().next;
      continue;
    }
    const Line line = survey_line(source, offset, result.dialect);
    offset = line.next;
    if (line.used == 0) continue;
    result.lines.push_back(line);
    if (line.numbers > 0) numbers_by_width[line.width] += line.numbers;
    bytes += line.next - line.offset;
    ++count;
  }
  for (const auto& [width, numbers] : numbers_by_width) {
    if (numbers < result.numbers) continue;
    result.width = width;
    result.numbers = numbers;
  }
  for (const Line& line : result.lines) {
    if (!result.is_row(line)) continue;
    ++result.rows;
    result.texts += line.texts;
    result.rows_with_delimiter_in_text += line.delimiter_in_text;
    result.last_row = line.offset;
  }
  return result;
}

// Whether blanks explain the rows that another delimiter also splits, as in "1,5 2,5".
bool blanks_fit_better(const Survey& blanks, const Survey& other) {
  if (blanks.width < 2) return false;
  if (other.width < 2) return true;
  if (10 * blanks.rows < 9 * other.rows || blanks.last_row < other.last_row) return false;
  if (other.dialect.delimiter != '\t') return blanks.rows_with_delimiter_in_text == 0;
  return blanks.texts == 0 && blanks.numbers > other.numbers &&
         (other.texts > 0 || blanks.rows > other.rows);
}

// Lines such as "1,5" are two columns, or one with a decimal comma.
bool is_one_column(const TableSource& source, const Survey& commas,
                   std::vector<std::string>& notes) {
  const Line* above = nullptr;
  const Line* first = nullptr;
  bool evident = false;
  for (const Line& line : commas.lines) {
    if (line.comment) continue;
    if (line.numbers == 0) {
      if (first == nullptr && line.texts > 0) above = &line;
      continue;
    }
    const Cell whole = Record(source.text, line.offset, no_delimiter).take_cell();
    if (!is_number(whole.text)) {
      if (commas.is_row(line)) return false;
      continue;
    }
    // No column of integers is written "05", and no row of two columns lacks its comma.
    const std::size_t zero = whole.text.find(",0");
    evident |=
        zero != std::string::npos && zero + 2 < whole.text.size() && whole.text[zero + 2] != '.';
    evident |= first != nullptr && line.width != commas.width;
    if (first == nullptr && commas.is_row(line)) first = &line;
  }
  if (first == nullptr) return false;
  if (source.options.decimal) return source.options.decimal == ',';
  if (above != nullptr && above->width == commas.width) return false;
  if (evident) return true;
  const std::string row =
      excerpt(Record(source.text, first->offset, no_delimiter).take_cell().text);
  if (above != nullptr && above->width == 1) {
    refuse(source.at(first->offset), ", column 1: ", row, " may be one number or several; pass ",
           "--decimal comma for one, or --delimiter comma for several");
  }
  notes.push_back(detail::message("read rows such as ", row, " as ", commas.width,
                                  " columns; if each is one number, pass --decimal comma"));
  return false;
}

Survey best_survey(const TableSource& source, bool comments, std::vector<std::string>& notes) {
  if (source.options.delimiter) return survey(source, *source.options.delimiter, comments);
  Survey best;
  for (const char delimiter : {'\t', ';', '|', ','}) {
    Survey candidate = survey(source, delimiter, comments);
    if (candidate.width >= 2 && candidate.numbers > best.numbers) best = std::move(candidate);
  }
  if (Survey blanks = survey(source, ' ', comments); blanks_fit_better(blanks, best)) return blanks;
  if (best.width < 2 || (best.dialect.delimiter == ',' && is_one_column(source, best, notes))) {
    return survey(source, no_delimiter, comments);
  }
  return best;
}

// A cell that bears on the decimal mark.
struct Witness {
  std::size_t offset = 0;
  Index column = 0;
  std::string_view text;

  explicit operator bool() const { return column > 0; }
};

}  // namespace

std::string TableSource::at(std::size_t offset) const {
  return detail::message(name, ", line ", line_number(text, offset));
}

bool is_number(std::string_view cell) { return parse_number(cell, '.') || parse_number(cell, ','); }

Survey choose_delimiter(const TableSource& source, std::vector<std::string>& notes) {
  // If all that looks like data opens with a comment mark, the mark is part of a label.
  for (const bool comments : {true, false}) {
    Survey best = best_survey(source, comments, notes);
    if (best.numbers > 0 && (comments || best.dialect.delimiter != ' ')) return best;
  }
  if (source.text.find_first_not_of(" \t\r\n", source.start) == std::string::npos) {
    refuse(source.name,
           source.options.skip ? " has nothing below the lines of --skip" : " is empty");
  }
  refuse(source.name, " has no row of numbers within the limit of ", max_title_lines,
         " lines from its top; if it is a table, pass --delimiter or --skip");
}

char choose_decimal_mark(const TableSource& source, std::size_t body, char delimiter) {
  if (source.options.decimal) return *source.options.decimal;
  const std::string& text = source.text;
  if (text.find(delimiter == ',' ? '"' : ',', body) == std::string::npos) return '.';

  Witness point, comma, either;  // The last is a cell such as "1,234".
  bool either_point = false;     // A cell such as "1.234".
  for (std::size_t offset = body; offset < text.size();) {
    if ((point || comma) && offset - body > survey_bytes) break;
    if (has_comment_mark(std::string_view(text).substr(offset))) {
      offset = next_line(text, offset);
      continue;
    }
    Record record(text, offset, delimiter);
    for (Index column = 1; record.has_cell(); ++column) {
      const Cell cell = record.take_cell();
      const std::size_t mark = cell.text.find_first_of(".,");
      if (mark == std::string::npos) continue;
      const bool with_point = parse_number(cell.text, '.').has_value();
      const bool with_comma = parse_number(cell.text, ',').has_value();
      if (with_point && delimiter == ',' && !cell.quoted) return '.';
      if (with_point && with_comma && cell.text[mark] == '.') {
        either_point = true;
      } else if (with_point || with_comma) {
        Witness& witness = !with_comma ? point : !with_point ? comma : either;
        if (!witness) witness = {offset, column, cell.text};
      }
    }
    offset = record.next_offset();
  }

  if (point && comma) {
    refuse(source.at(comma.offset), ", column ", comma.column, ": ", excerpt(comma.text),
           " has a decimal comma, but ", excerpt(point.text), " in line ",
           line_number(text, point.offset), ", column ", point.column,
           " has a point; pass --decimal comma or --decimal point");
  }
  if (comma) return ',';
  if (point || !either) return '.';
  if (delimiter == ';' && !either_point) return ',';
  refuse(source.at(either.offset), ", column ", either.column, ": the comma in ",
         excerpt(either.text),
         " may mark decimals or thousands; pass --decimal comma or --decimal point");
}

}  // namespace batchprox::io
