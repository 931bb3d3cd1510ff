#include "io/tables/survey.hpp"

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
  Survey result{.dialect = {delimiter, source.options.missing}, .lines = {}};
  std::map<Index, Index> numbers_by_width;
  std::size_t bytes = 0;
  Index count = 0;
  for (std::size_t offset = source.start; offset < source.text.size();) {
    if (count > max_title_lines ||
        (bytes > survey_bytes && count >= survey_least_lines && !numbers_by_width.empty()))
      break;
    if (comments && has_comment_mark(std::string_view(source.text).substr(offset))) {
      // Only the last two of a run of comments can be a header: the names, and their units.
      std::vector<Line>& lines = result.lines;
      if (lines.size() > 1 && lines.back().comment && lines.end()[-2].comment) {
        lines.erase(lines.end() - 2);
      }
      lines.push_back({.offset = offset, .next = next_line(source.text, offset), .comment = true});
      offset = lines.back().next;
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
  if (other.width < 2) return blanks.rows_with_delimiter_in_text < blanks.rows || blanks.rows > 1;
  if (10 * blanks.rows < 9 * other.rows || blanks.last_row < other.last_row) return false;
  if (other.dialect.delimiter != '\t') return blanks.rows_with_delimiter_in_text == 0;
  return blanks.texts == 0 && blanks.numbers > other.numbers &&
         (other.texts > 0 || blanks.rows > other.rows);
}

// Lines such as "1,5" are two columns, or one with a decimal comma.
bool is_one_column(const TableSource& source, Survey& commas) {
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
    // No integer is written "05" or to 16 places, and no row of two columns lacks its comma.
    const std::size_t zero = whole.text.find(",0");
    evident |=
        zero != std::string::npos && zero + 2 < whole.text.size() && whole.text[zero + 2] != '.';
    evident |= whole.text.size() - std::min(whole.text.rfind(','), whole.text.size()) > 15;
    evident |= first != nullptr && line.width != commas.width;
    if (first == nullptr && commas.is_row(line)) first = &line;
  }
  if (first == nullptr) return false;
  if (source.options.decimal) return source.options.decimal == ',';
  if (above != nullptr && above->width == commas.width) return false;
  if (evident) return true;
  if (above != nullptr && above->width == 1) {
    refuse(source.at(first->offset), ", column 1: ", excerpt(line_at(source.text, first->offset)),
           " may be one number or several; pass --decimal comma for one, or --delimiter comma for "
           "several");
  }
  commas.may_be_one_column = commas.width == 2;
  return false;
}

Survey best_survey(const TableSource& source, bool comments) {
  if (source.options.delimiter) return survey(source, *source.options.delimiter, comments);
  Survey best;
  for (const char delimiter : {'\t', ';', '|', ','}) {
    Survey candidate = survey(source, delimiter, comments);
    if (candidate.width >= 2 && candidate.numbers > best.numbers) best = std::move(candidate);
  }
  if (Survey blanks = survey(source, ' ', comments); blanks_fit_better(blanks, best)) return blanks;
  if (best.width < 2 || (best.dialect.delimiter == ',' && is_one_column(source, best))) {
    return survey(source, no_delimiter, comments);
  }
  return best;
}

// A cell that bears on the decimal mark.
struct Witness {
  std::size_t offset = 0;
  std::string_view text;

  explicit operator bool() const { return !text.empty(); }
};

// The first cells of a column such as "1.5", "1,5", "1.234" and "1,234".
struct Evidence {
  Witness point, comma, unsure_point, unsure_comma;
};

std::vector<Evidence> gather_evidence(const TableSource& source, std::size_t body, char delimiter,
                                      Index width) {
  const std::string& text = source.text;
  std::vector<Evidence> columns(width);
  bool sure = false;
  for (std::size_t offset = body;
       offset < text.size() && !(sure && offset - body > survey_bytes);) {
    if (has_comment_mark(std::string_view(text).substr(offset))) {
      offset = next_line(text, offset);
      continue;
    }
    Record record(text, offset, delimiter);
    for (Index c = 0; record.has_cell(); ++c) {
      const Cell cell = record.take_cell();
      const std::size_t mark = cell.text.find_first_of(".,");
      if (mark == std::string::npos || c >= width) continue;
      const bool point = parse_number(cell.text, '.').has_value();
      // Between commas, a bare point groups no thousands.
      const bool comma = (delimiter != ',' || cell.quoted) && parse_number(cell.text, ',');
      if (!point && !comma) continue;
      Evidence& column = columns[c];
      Witness& unsure = cell.text[mark] == '.' ? column.unsure_point : column.unsure_comma;
      Witness& witness = !comma ? column.point : !point ? column.comma : unsure;
      if (!witness) witness = {offset, cell.text};
      sure = sure || point != comma;
    }
    offset = record.next_offset();
  }
  return columns;
}

}  // namespace

std::string TableSource::at(std::size_t offset) const {
  return detail::message(name, ", line ", line_number(text, offset));
}

bool is_number(std::string_view cell) {
  const bool error = cell.size() <= 7 && opens_with_spreadsheet_error(cell);
  return error || parse_number(cell, '.') || parse_number(cell, ',');
}

Survey choose_delimiter(const TableSource& source) {
  // If all that looks like data opens with a comment mark, the mark is part of a label.
  for (const bool comments : {true, false}) {
    Survey best = best_survey(source, comments);
    if (best.numbers == 0) continue;
    if (comments || (best.dialect.delimiter != ' ' && best.is_row(best.lines.back()))) return best;
  }
  if (source.text.find_first_not_of(" \t\r\n", source.start) == std::string::npos) {
    refuse(source.name,
           source.options.skip ? " has nothing below the lines of --skip" : " is empty");
  }
  if (std::ssize(survey(source, no_delimiter, true).lines) <= max_title_lines) {
    refuse(source.name, " has no row of numbers; if it has, pass --delimiter");
  }
  throw TitleTooLong(
      detail::message(source.name, " has no row of numbers within the limit of ", max_title_lines,
                      " lines from its top; if it has one, pass --skip or --delimiter"));
}

std::string choose_decimal_marks(const TableSource& source, std::size_t body, char delimiter,
                                 Index width) {
  std::string marks(width, source.options.decimal.value_or('.'));
  if (source.options.decimal ||
      source.text.find(delimiter == ',' ? '"' : ',', body) == std::string::npos) {
    return marks;
  }
  const std::vector<Evidence> columns = gather_evidence(source, body, delimiter, width);
  const auto any = [&](Witness Evidence::* kind) {
    return std::ranges::any_of(columns, [&](const Evidence& column) { return bool(column.*kind); });
  };
  // A column that does not show its mark has that of the others, if they agree.
  const bool points = any(&Evidence::point);
  const bool commas =
      any(&Evidence::comma) || (delimiter == ';' && !points && any(&Evidence::unsure_comma) &&
                                !any(&Evidence::unsure_point));
  constexpr const char* advice = "; pass --decimal comma or --decimal point";
  for (Index c = 0; c < width; ++c) {
    const auto& [point, comma, unsure_point, unsure_comma] = columns[c];
    if (point && comma) {
      refuse(source.at(comma.offset), ", column ", c + 1, ": ", excerpt(comma.text),
             " has a decimal comma, but ", excerpt(point.text), " in line ",
             line_number(source.text, point.offset), " has a point", advice);
    }
    const Witness& unsure = unsure_comma || !commas ? unsure_comma : unsure_point;
    if (!point && !comma && unsure && points == commas) {
      refuse(source.at(unsure.offset), ", column ", c + 1, ": the mark in ", excerpt(unsure.text),
             " may be for decimals or thousands", advice);
    }
    if (comma || (commas && !points)) marks[c] = ',';
  }
  return marks;
}

}  // namespace batchprox::io
