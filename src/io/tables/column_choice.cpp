#include "io/tables/column_choice.hpp"

#include <algorithm>
#include <cctype>
#include <charconv>

#include "core/check.hpp"
#include "io/tables/cells.hpp"
#include "io/tables/column_kind.hpp"
#include "io/text_file.hpp"

namespace batchprox::io {
namespace {

using detail::refuse;

std::optional<Index> parse_position(std::string_view text) {
  text = trimmed(text);
  Index position = 0;
  const auto [stop, error] = std::from_chars(text.data(), text.data() + text.size(), position);
  if (error != std::errc{} || stop != text.data() + text.size()) return std::nullopt;
  return position;
}

// Resolves the words of a flag to columns.
struct Selector {
  const std::vector<Column>& columns;
  std::string_view flag, source, noun;

  // The name as written wins over one in another case, and that over one without its unit.
  [[nodiscard]] std::optional<Index> by_name(std::string_view name) const {
    const std::string lower = lower_case(name);
    for (int looseness = 0; looseness < 3; ++looseness) {
      std::optional<Index> found;
      for (Index c = 0; c < std::ssize(columns); ++c) {
        const Column& column = columns[c];
        if (looseness == 0 ? column.name != name
                           : lower_case(looseness == 1 ? column.name : column.quantity) != lower) {
          continue;
        }
        if (found) {
          refuse(flag, ": ", excerpt(name), " names both ", noun, "s ", *found + 1, " and ", c + 1,
                 " of ", source, "; give the position");
        }
        found = c;
      }
      if (found) return found;
    }
    return std::nullopt;
  }

  // A number is a position, unless it is in quotes or no column has that position.
  [[nodiscard]] std::optional<Index> one(const Cell& word) const {
    const auto position = word.quoted ? std::nullopt : parse_position(word.text);
    if (position && *position >= 1 && *position <= std::ssize(columns)) return *position - 1;
    return by_name(word.str());
  }

  // A column, or a range of them whose ends are positions or names.
  void append(const Cell& word, std::vector<Index>& chosen) const {
    if (const auto column = one(word)) return chosen.push_back(*column);
    for (std::size_t dash = 1; dash < word.text.size() && !word.quoted; ++dash) {
      if (word.text[dash] != '-') continue;
      const std::string_view to = word.text.substr(dash + 1);
      const auto first = one({word.text.substr(0, dash)});
      const auto last = to.empty() ? std::ssize(columns) - 1 : one({to});
      if (!first || !last) continue;
      if (*first > *last) refuse(flag, ": the range ", excerpt(word.text), " runs backwards");
      for (Index c = *first; c <= *last; ++c) chosen.push_back(c);
      return;
    }
    refuse_unknown(word.text);
  }

  [[noreturn]] void refuse_unknown(std::string_view word) const {
    constexpr Index shown = 20;
    const Index count = std::ssize(columns);
    std::string names;
    for (Index c = 0; c < std::min(count, shown); ++c) {
      names += (c > 0 ? ", " : "") + excerpt(columns[c].name);
    }
    refuse(flag, ": ", source, " has no ", noun, " ", excerpt(word), "; its ", noun, "s are 1 to ",
           count, ": ", names, count > shown ? ", ..." : "");
  }
};

bool is_planar(const Column& column) {
  return has_word(column, {"x", "y", "z", "easting", "northing", "east", "north"});
}
bool is_weight(const Column& column) { return has_word(column, {"w", "weight", "weights"}); }

}  // namespace

bool has_word(const Column& column, std::initializer_list<std::string_view> words) {
  std::string word;
  for (const unsigned char c : column.quantity + ' ') {
    if (std::isalpha(c) != 0 || c > 127) {
      word += static_cast<char>(std::tolower(c));
      continue;
    }
    if (std::find(words.begin(), words.end(), word) != words.end()) return column.named;
    word.clear();
  }
  return false;
}

// The whole words may also be part of a longer one, as in "decimalLatitude".
bool is_latitude(const Column& column) {
  return has_word(column, {"lat"}) ||
         lower_case(column.quantity).find("latitude") != std::string::npos;
}
bool is_longitude(const Column& column) {
  return has_word(column, {"lon", "long", "lng"}) ||
         lower_case(column.quantity).find("longitude") != std::string::npos;
}

std::vector<Index> select_columns(const std::vector<Column>& columns, std::string_view list,
                                  Wording wording) {
  const Selector selector{columns, wording.flag, wording.source, wording.noun};
  std::vector<Index> chosen;
  if (list.find(',') != std::string_view::npos) {
    if (const auto whole = selector.by_name(trimmed(list))) return {*whole};
  }
  const std::string words(list);
  for (Record record(words, 0, ','); record.has_cell();)
    selector.append(record.take_cell(), chosen);

  std::vector<bool> seen(columns.size());
  for (const Index c : chosen) {
    if (seen[c]) refuse(wording.flag, " names ", excerpt(columns[c].name), " twice");
    seen[c] = true;
  }
  return chosen;
}

std::vector<Index> guess_coordinates(const std::vector<Column>& columns,
                                     std::optional<Index> weight_column) {
  const auto those = [&](auto wanted) {
    std::vector<Index> found;
    for (Index c = 0; c < std::ssize(columns); ++c) {
      if (c != weight_column && columns[c].kind != ColumnKind::empty && wanted(columns[c]))
        found.push_back(c);
    }
    return found;
  };
  if (auto planar = those(is_planar); planar.size() >= 2) return planar;
  auto angles = those([](const Column& c) { return is_latitude(c) || is_longitude(c); });
  if (angles.size() == 2) return angles;

  // With no header, 1, 2, 3, … may well be a coordinate.
  const bool header = !those([](const Column& c) { return c.named; }).empty();
  const auto is_number = [&](const Column& c) {
    return is_planar(c) || (c.kind != ColumnKind::text && !(header && c.kind == ColumnKind::index));
  };
  auto unweighted = those([&](const Column& c) { return is_number(c) && !is_weight(c); });
  return unweighted.size() >= 2 ? unweighted : those(is_number);
}

bool are_angles(const std::vector<Column>& columns, const std::vector<Index>& chosen) {
  return std::ranges::any_of(chosen, [&](Index c) { return is_latitude(columns[c]); }) &&
         std::ranges::any_of(chosen, [&](Index c) { return is_longitude(columns[c]); });
}

std::vector<Index> guess_samples(const std::vector<Column>& columns,
                                 const std::vector<bool>& has_numeric_name) {
  const bool numbered = 2 * std::ranges::count(has_numeric_name, true) >= std::ssize(columns);
  std::vector<Index> samples;
  for (Index c = 0; c < std::ssize(columns); ++c) {
    const Column& column = columns[c];
    const bool fact =
        numbered ? !has_numeric_name[c]
                 : column.kind == ColumnKind::index || (column.named && is_heading(column.name));
    if (column.kind != ColumnKind::text && !fact) samples.push_back(c);
  }
  return samples;
}

}  // namespace batchprox::io
