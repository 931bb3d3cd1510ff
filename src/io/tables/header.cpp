#include "io/tables/header.hpp"

#include <algorithm>
#include <set>
#include <tuple>

#include "core/check.hpp"
#include "io/tables/column_kind.hpp"
#include "io/tables/dates.hpp"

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

Index count_filled(const Cells& cells) { return std::ssize(cells) - std::ranges::count(cells, ""); }

Index count_distinct(const Cells& cells) {
  std::set<std::string_view> distinct(cells.begin(), cells.end());
  distinct.erase("");
  return std::ssize(distinct);
}

// Whether the cells are so many numbers that only rise, or only fall, that it is no chance.
bool is_axis(const Cells& cells) {
  std::vector<double> values;
  for (const std::string& cell : cells) {
    const auto value = parse_number(cell, cell.find(',') == std::string::npos ? '.' : ',');
    if (!value) return false;
    values.push_back(*value);
  }
  if (values.size() < 8) return false;
  if (values[0] > values[1]) std::ranges::reverse(values);
  return std::ranges::adjacent_find(values, std::greater_equal<>()) == values.end();
}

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
    const Index first = first_data_line();

    // Walk up over what may be data at fault, which must be refused and never taken for a title.
    Index top = first, above = first - 1;
    for (; above >= 0; --above) {
      const Line& line = lines_[above];
      if (line.comment || is_ruler(text_of(line))) continue;
      if (line.texts > 0 && !survey_.is_row(line) && !is_row_without_numbers(above)) break;
      if (line.numbers > 0 && line.texts > 0 && is_padded_title(line)) break;
      if (above > 0 && is_dash_row(line) && is_plain_header(lines_[above - 1])) break;
      if (line.width > 1 || survey_.width == 1) top = above;
    }
    layout_.body = lines_[top].offset;

    if (!take_header_block(above) && !take_header_with_numbers(top, first) && top > 0 &&
        lines_[top - 1].comment) {
      take_commented_header(top - 1);
    }
    note_unnamed_last_column();
  }

 private:
  // The rows of a header, and the titles between it and the data, are no more than this.
  static constexpr Index most_header_rows = 8;

  [[nodiscard]] std::string_view text_of(const Line& line) const {
    return std::string_view(source_.text).substr(line.offset, line.next - line.offset);
  }

  // A few numbers above the header, such as a sample rate, are part of the title.
  [[nodiscard]] Index first_data_line() const {
    const Index count = std::ssize(lines_);
    const Index numeric =
        std::ranges::count_if(lead_of_numbers_, [](int lead) { return lead > 0; });
    Index first = count, sparse_rows = 0;
    for (Index i = 0; i < count; ++i) {
      const Line& line = lines_[i];
      if (survey_.is_row(line) && !has_stray_text(line)) {
        first = std::min(first, i);
        if (2 * line.numbers > numeric || ++sparse_rows > most_header_rows) break;
      } else if (is_plain_header(line) && 2 * line.texts > numeric) {
        first = count, sparse_rows = 0;
      }
    }
    if (first < count) return first;
    return std::ranges::find_if(lines_, [&](const Line& line) { return survey_.is_row(line); }) -
           lines_.begin();
  }

  // Takes the lines of text that end at `last` and line up with the columns.
  bool take_header_block(Index last) {
    const auto is_header = [&](Index i) {
      return i >= 0 && (is_plain_header(lines_[i]) || is_sparse_header(lines_[i]));
    };
    const Index below = last;
    // The title of the first section may stand below the header.
    if (last > 0 && !is_plain_header(lines_[last]) && lines_[last].used == 1 &&
        is_plain_header(lines_[last - 1]) && is_worded(text_of(lines_[last])) &&
        !ends_settings(last - 1)) {
      --last;
    }
    if (last < 0 || !is_plain_header(lines_[last])) return false;
    Index first = last;
    while (last - first + 1 < most_header_rows && is_header(first - 1)) --first;

    const Index names = row_of_names(first, last);
    for (Index i = names; i <= last; ++i) add_header_row(lines_[i]);
    layout_.body = lines_[below].next;
    if (names > first) qualify_names(names_in(lines_[names - 1]));
    return true;
  }

  // The last comment above the data holds the names, or else the units of the names above it.
  void take_commented_header(Index last) {
    const Line& line = lines_[last];
    const auto units_in = [&](Index i) {
      return std::ranges::count_if(names_in(lines_[i]), is_unit);
    };
    if (last > 0 && lines_[last - 1].comment && is_unit_row(line) &&
        units_in(last - 1) <= units_in(last)) {
      layout_.names = names_in(lines_[last - 1]);
    }
    if (const Cells cells = names_in(line); !cells.empty()) add_names(cells, is_unit_row(line));
  }

  // Whether a line is the last of several such as "key,value", above a table of two columns.
  [[nodiscard]] bool ends_settings(Index i) const {
    return survey_.width <= 2 && i > 0 && is_plain_header(lines_[i - 1]) && !is_unit_row(lines_[i]);
  }

  // The names stand above any units. They fill the most cells, and are the most varied.
  [[nodiscard]] Index row_of_names(Index first, Index last) const {
    const auto has_names_above = [&](Index i) {
      return i > first && is_unit_row(lines_[i]) && is_plain_header(lines_[i - 1]);
    };
    // Any "key,value" lines up with two columns, and between blanks so does many a sentence.
    if (survey_.width <= 2 || survey_.dialect.delimiter == ' ') {
      return has_names_above(last) ? last - 1 : last;
    }
    for (Index i = last; i > first; --i) {
      if (has_names_above(i)) last = i - 1;
    }
    const auto merit = [&](Index i) {
      const Cells cells = names_in(lines_[i]);
      return std::tuple(count_filled(cells), count_distinct(cells), is_heading(cells[0]));
    };
    Index best = last;
    for (Index i = last - 1; i >= first; --i) {
      if (merit(i) > merit(best)) best = i;
    }
    return best;
  }

  // Names that repeat, as X, Y and Z do for each marker, get the label above their run of columns.
  void qualify_names(const Cells& labels) {
    Cells& names = layout_.names;
    if (count_distinct(names) == count_filled(names)) return;
    std::string label;
    for (std::size_t c = 0; c < names.size(); ++c) {
      if (!labels[c].empty()) label = labels[c] + ' ';
      if (!names[c].empty()) names[c].insert(0, label);
    }
  }

  void note_unnamed_last_column() {
    if (layout_.names.empty() || count_filled(layout_.names) + 1 != survey_.width ||
        !layout_.names.back().empty() || lead_of_numbers_.back() <= 0) {
      return;
    }
    layout_.notes.emplace_back(
        "the rows have one more cell than the header has names; the names were given to the "
        "columns from the left");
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
    std::string_view text = line_at(source_.text, line.offset);
    if (line.comment) {
      // "# x y" has a mark before its names, and "#,x,y" has one as a name.
      const std::size_t mark = std::min(text.find_first_not_of(" #%/"), text.size());
      if (mark == text.size()) return {};
      if (text[mark] != survey_.dialect.delimiter) text.remove_prefix(mark);
    }
    Cells names = cells_at(text.data() - source_.text.data());
    while (std::ssize(names) > width && names.back().empty()) names.pop_back();
    if (std::ssize(names) + 1 == width) {
      if (layout_.trailing_delimiter || names_first_dates(names[0])) {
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

  [[nodiscard]] Record first_row() const {
    const auto row =
        std::ranges::find_if(lines_, [&](const Line& line) { return survey_.is_row(line); });
    return {source_.text, row->offset, survey_.dialect.delimiter};
  }

  // R writes no name above its row names, which are text or count from 1.
  [[nodiscard]] bool has_row_names() const {
    return layout_.labelled || first_row().take_cell().text == "1";
  }

  // Whether a name such as "Date" belongs to the first column, because that holds dates.
  [[nodiscard]] bool names_first_dates(std::string_view name) const {
    return layout_.labelled && is_heading(name) && survey_.width > 2 &&
           parse_moment(first_row().take_cell().text, DateOrder::day_first);
  }

  // A row under a label whose numbers are all missing or at fault. Among dates, its own date tells
  // it from a header; among other labels, the header above it does.
  [[nodiscard]] bool is_row_without_numbers(Index i) const {
    const Line& line = lines_[i];
    if (!layout_.labelled || line.width != survey_.width) return false;
    const auto opens_with_date = [](Record record) {
      return parse_moment(record.take_cell().text, DateOrder::day_first).has_value();
    };
    if (opens_with_date(first_row())) {
      return opens_with_date({source_.text, line.offset, survey_.dialect.delimiter}) &&
             (line.used > 1 || i > 0);
    }
    return !has_stray_text(line) && i > 0 && is_plain_header(lines_[i - 1]);
  }

  // Labels above some of the columns, which a title in the first cell is not.
  [[nodiscard]] bool is_sparse_header(const Line& line) const {
    return !line.comment && line.numbers == 0 && line.used > 1 && line.width == survey_.width;
  }

  // A dash is a missing value in a row of data, but under the names it says "no unit".
  [[nodiscard]] bool is_dash_row(const Line& line) const {
    const Cells cells = names_in(line);
    const Index dashes = std::ranges::count(cells, "-");
    return cells.size() > 1 && dashes > 0 && dashes == count_filled(cells);
  }

  [[nodiscard]] bool is_plain_header(const Line& line) const {
    return !line.comment && line.numbers == 0 && !is_padded_title(line) && !names_in(line).empty();
  }

  [[nodiscard]] bool is_unit_row(const Line& line) const {
    const Cells cells = names_in(line);
    return is_dash_row(line) ||
           2 * std::ranges::count_if(cells, is_unit) >=
               std::max<Index>(line.comment ? std::ssize(cells) / 2 : line.texts, 1);
  }

  // Whether a line that could be data is a header such as "time,1,2", pandas's ",0,1", or
  // an axis beside an empty corner, as ",400,402,404".
  [[nodiscard]] bool looks_like_names(Index i) const {
    if (i + 1 == std::ssize(lines_)) return false;
    const Cells cells = cells_at(lines_[i].offset), below = cells_at(lines_[i + 1].offset);
    if (layout_.labelled && is_heading(cells[0]) && cells[0] != below[0]) return true;
    const Index unnamed = cells[0].empty() && !below[0].empty();
    if (unnamed == 1 && is_axis({cells.begin() + 1, cells.end()})) return true;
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
    const Cells cells = cells_at(lines_[i].offset);
    if (!source_.options.rows && !is_axis({cells.begin() + 1, cells.end()})) {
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
    add_names(cells, is_unit_row(line));
  }

  void add_names(const Cells& cells, bool units) {
    if (layout_.names.empty()) {
      layout_.names = cells;
    } else if (units) {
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

}  // namespace

void find_header(const TableSource& source, const Survey& survey, TableLayout& layout) {
  HeaderFinder finder(source, survey, layout);
  if (source.options.header) {
    finder.take_given(*source.options.header);
  } else {
    finder.find();
  }
}

}  // namespace batchprox::io
