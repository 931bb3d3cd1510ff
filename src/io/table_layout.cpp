#include "io/table_layout.hpp"

#include <algorithm>

#include "core/check.hpp"
#include "io/column_kind.hpp"
#include "io/table_survey.hpp"

namespace batchprox::io {
namespace {

using Cells = std::vector<std::string>;

// Names in a table aligned with blanks may hold single spaces, or have a unit after one.
Cells regroup_names(std::string_view line, const Cells& words, Index width) {
  Cells names;
  for (const std::string& word : words) {
    if (!names.empty() && (word.starts_with('(') || word.starts_with('['))) {
      names.back() += ' ' + word;
    } else {
      names.push_back(word);
    }
  }
  if (std::ssize(names) == width) return names;
  names.clear();
  while (!(line = trimmed(line)).empty()) {
    std::size_t gap = 0;
    while (gap < line.size() && line[gap] != '\t' && line.substr(gap, 2) != "  ") ++gap;
    names.emplace_back(line.substr(0, gap));
    line.remove_prefix(gap);
  }
  return names;
}

// Separates titles, header and data in the surveyed lines.
class HeaderFinder {
 public:
  HeaderFinder(const TableSource& source, const Survey& survey, TableLayout& layout)
      : source_(source), survey_(survey), lines_(survey.lines), layout_(layout) {
    study_columns();
  }

  // The first `count` lines of the table's width are its header.
  void take_given(Index count) {
    Index i = 0;
    const auto is_title = [&](const Line& line) {
      if (line.comment) return true;
      return !source_.options.skip && line.texts > 0 && names_in(line).empty() &&
             !survey_.is_row(line);
    };
    while (i < std::ssize(lines_) && is_title(lines_[i])) ++i;
    if (count >= std::ssize(lines_) - i) {
      detail::refuse("--header ", count, " leaves no rows of ", source_.name);
    }
    layout_.body = lines_[i].offset;
    for (Index row = 0; row < count; ++row) add_header_row(lines_[i + row]);
  }

  void find() {
    const auto is_data = [&](const Line& line) {
      return survey_.is_row(line) && !has_stray_text(line);
    };
    auto data = std::ranges::find_if(lines_, is_data);
    if (data == lines_.end()) {
      data = std::ranges::find_if(lines_, [&](const Line& line) { return survey_.is_row(line); });
    }
    const Index first = data - lines_.begin();

    // Walk up over what may be data at fault, which must be refused and never taken for a title.
    Index top = first, above = first - 1;
    for (; above >= 0; --above) {
      const Line& line = lines_[above];
      if (line.comment || is_ruler(text_of(line))) continue;
      if (line.texts > 0 && !survey_.is_row(line)) break;
      if (line.texts > 0 && is_padded_title(line)) break;
      if (line.width > 1 || survey_.width == 1) top = above;
    }
    layout_.body = lines_[top].offset;

    if (above >= 0 && is_plain_header(lines_[above])) {
      if (above > 0 && is_unit_row(lines_[above]) && is_plain_header(lines_[above - 1])) {
        add_header_row(lines_[above - 1]);
      }
      add_header_row(lines_[above]);
    } else if (!take_header_with_numbers(top, first) && top > 0 && lines_[top - 1].comment) {
      layout_.names = names_in(lines_[top - 1]);
    }
  }

 private:
  [[nodiscard]] std::string_view text_of(const Line& line) const {
    std::string_view text =
        std::string_view(source_.text).substr(line.offset, line.next - line.offset);
    while (text.ends_with('\n') || text.ends_with('\r')) text.remove_suffix(1);
    return text;
  }

  [[nodiscard]] Cells cells_at(std::size_t offset) const {
    Cells cells;
    Record record(source_.text, offset, survey_.dialect.delimiter);
    while (record.has_cell() && std::ssize(cells) <= 4 * survey_.width) {
      cells.push_back(record.take_cell().str());
    }
    return cells;
  }

  [[nodiscard]] bool is_text(std::string_view cell) const {
    return !is_number(cell) && !survey_.dialect.is_missing(cell);
  }

  // Goes by the last rows surveyed, which are the likeliest to be data.
  void study_columns() {
    lead_of_numbers_.assign(survey_.width, 0);
    Index wanted = std::min<Index>((survey_.rows + 1) / 2, 16);
    layout_.trailing_delimiter = true;
    for (auto line = lines_.rbegin(); line != lines_.rend() && wanted > 0; ++line) {
      if (!survey_.is_row(*line)) continue;
      --wanted;
      layout_.trailing_delimiter &= line->used < line->width;
      Record record(source_.text, line->offset, survey_.dialect.delimiter);
      for (int& lead : lead_of_numbers_) {
        const std::string_view cell = record.take_cell().text;
        if (!survey_.dialect.is_missing(cell)) lead += is_number(cell) ? 1 : -1;
      }
    }
    layout_.labelled = lead_of_numbers_[0] < 0;
  }

  // Whether a line of the table's width has text above a column of numbers.
  [[nodiscard]] bool has_stray_text(const Line& line) const {
    Record record(source_.text, line.offset, survey_.dialect.delimiter);
    return std::ranges::any_of(
        lead_of_numbers_, [&](int lead) { return is_text(record.take_cell().text) && lead > 0; });
  }

  // A spreadsheet fills a title's row with delimiters.
  [[nodiscard]] bool is_padded_title(const Line& line) const {
    const Index width = survey_.width - layout_.trailing_delimiter;
    return line.width > line.used && 2 * line.used <= width;
  }

  // A name for each column, or none if the line does not fit the table.
  [[nodiscard]] Cells names_in(const Line& line) const {
    const Index width = survey_.width;
    std::string_view text = text_of(line);
    if (line.comment) {
      // "# x y" has a mark before its names, and "#,x,y" has one as a name.
      const std::size_t mark = std::min(text.find_first_not_of(" #%/"), text.size());
      if (mark == text.size()) return {};
      if (text[mark] != survey_.dialect.delimiter) text.remove_prefix(mark);
    }
    Cells names = cells_at(text.data() - source_.text.data());
    while (std::ssize(names) > width && names.back().empty()) names.pop_back();
    if (std::ssize(names) + 1 == width) {
      if (layout_.trailing_delimiter) {
        names.emplace_back();
      } else if ((width > 2 || text.starts_with('"')) && has_row_names()) {
        names.emplace(names.begin());
      }
    }
    if (std::ssize(names) > width && survey_.dialect.delimiter == ' ') {
      names = regroup_names(text, names, width);
    }
    return std::ssize(names) == width ? names : Cells();
  }

  // R writes no name above its row names, which are text or count from 1.
  [[nodiscard]] bool has_row_names() const {
    const auto row =
        std::ranges::find_if(lines_, [&](const Line& line) { return survey_.is_row(line); });
    return layout_.labelled ||
           Record(source_.text, row->offset, survey_.dialect.delimiter).take_cell().text == "1";
  }

  [[nodiscard]] bool is_plain_header(const Line& line) const {
    return !line.comment && line.numbers == 0 && !is_padded_title(line) && !names_in(line).empty();
  }

  [[nodiscard]] bool is_unit_row(const Line& line) const {
    const Cells cells = names_in(line);
    return 2 * std::ranges::count_if(cells, is_unit) >= std::max<Index>(line.texts, 1);
  }

  // Whether a line that could be data is a header such as "time,1,2" or pandas's ",0,1".
  [[nodiscard]] bool looks_like_names(Index i) const {
    if (i + 1 == std::ssize(lines_)) return false;
    const Cells cells = cells_at(lines_[i].offset), below = cells_at(lines_[i + 1].offset);
    if (layout_.labelled && is_heading(cells[0]) && cells[0] != below[0]) return true;
    const Index unnamed = cells[0].empty() && !below[0].empty();
    for (Index c = unnamed; c < std::ssize(cells); ++c) {
      if (cells[c] != std::to_string(c - unnamed)) return false;
    }
    const auto has_fraction = [](const std::string& cell) {
      return cell.find_first_of(".,") != std::string::npos;
    };
    return unnamed == 1 || (cells.size() >= 3 && std::ranges::all_of(below, has_fraction));
  }

  // Looks for a header such as "Wavelength,0,1,2" in the lines from `top` to the first of data.
  bool take_header_with_numbers(Index top, Index first) {
    Index i = first - 1;
    while (i >= top && (!survey_.is_row(lines_[i]) || lines_[i].texts == 0)) --i;
    if (i < top) {
      if (!looks_like_names(first)) return false;
      i = first;
    } else if (survey_.width <= 8 && is_number(cells_at(lines_[i].offset)[0])) {
      return false;  // A row of data with a slip in it.
    }
    add_header_row(lines_[i]);
    if (!source_.options.rows) {
      layout_.notes.push_back(detail::message(
          "took line ", line_number(source_.text, lines_[i].offset),
          " for the header although it holds numbers; if it is data, pass --header 0"));
    }
    return true;
  }

  void add_header_row(const Line& line) {
    layout_.body = line.next;
    const Cells cells = names_in(line);
    if (cells.empty()) return;
    if (line.used <= survey_.width && line.width + layout_.trailing_delimiter >= survey_.width) {
      layout_.header_rows.push_back(line.offset);
    }
    if (layout_.names.empty()) {
      layout_.names = cells;
    } else if (is_unit_row(line)) {
      for (Index c = 0; c < survey_.width; ++c) {
        if (survey_.dialect.is_missing(cells[c]) || layout_.names[c].empty() ||
            !named_column(layout_.names[c]).unit.empty())
          continue;
        const bool bracketed = cells[c].ends_with(')') || cells[c].ends_with(']');
        layout_.names[c] += bracketed ? ' ' + cells[c] : " (" + cells[c] + ')';
      }
    }
  }

  const TableSource& source_;
  const Survey& survey_;
  const std::vector<Line>& lines_;
  TableLayout& layout_;
  std::vector<int> lead_of_numbers_;  // For each column, its numbers less its texts.
};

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

bool is_ruler(std::string_view text) {
  const std::string_view line = text.substr(0, next_line(text, 0));
  return line.find_first_not_of("-=_+|:,; \t\r\n") == std::string::npos &&
         (line.find("---") != std::string::npos || line.find("===") != std::string::npos);
}

TableLayout find_layout(const Text& text, const std::string& source, const TableOptions& options) {
  check(options);
  TableSource table{text.utf8, source, options, text.start()};
  for (Index line = 0; line < options.skip.value_or(0) && table.start < text.utf8.size(); ++line) {
    table.start = next_line(text.utf8, table.start);
  }

  TableLayout layout;
  if (text.guessed) {
    layout.notes.push_back("the file is not UTF-8, and was read as " + text.encoding +
                           "; if names look wrong, pass --encoding");
  }
  const Survey survey = choose_delimiter(table, layout.notes);
  layout.dialect = survey.dialect;
  layout.width = survey.width;
  HeaderFinder header(table, survey, layout);
  if (options.header) {
    header.take_given(*options.header);
  } else {
    header.find();
  }
  layout.decimal_marks =
      choose_decimal_marks(table, layout.body, layout.dialect.delimiter, layout.width);
  return layout;
}

}  // namespace batchprox::io
