#include "io/tables/column_kind.hpp"

#include <algorithm>
#include <cmath>

#include "io/text_file.hpp"

namespace batchprox::io {
namespace {

// Each list is words between spaces.
constexpr std::string_view units =
    " s sec ms us µs μs ns min h hz khz mhz v mv uv µv μv kv ma m km cm mm um µm nm kg mg g deg "
    "rad ° °c °f degc pa hpa kpa bar psi db ppm ut µt kw % m/s m/s2 m/s^2 m/s² km/h deg/s rad/s "
    "cm-1 1/cm a.u. au counts seconds second volt volts degrees degf mbar w/m2 w/m^2 w/m² mm/h "
    "rpm bpm ";
// Columns with these names are indexes if they hold whole numbers that mostly rise.
constexpr std::string_view counter_words =
    " i n no nr num sample samples row frame step count counter scan record run trial experiment ";
// Columns with these names are indexes if they hold whole numbers.
constexpr std::string_view identifier_words = " # index idx id fid objectid unnamed ";

bool listed(std::string_view list, std::string_view word) {
  return !word.empty() && word.find(' ') == std::string_view::npos &&
         list.find(' ' + std::string(word) + ' ') != std::string_view::npos;
}

// Whether a word of `name` is in the list. Single letters count only as the whole name, since
// "Gyroscope X" is no axis.
bool mentions(std::string_view name, std::string_view list) {
  const std::string lower = lower_case(name);
  if (listed(list, lower)) return true;
  for (std::size_t begin = 0; begin < lower.size();) {
    const std::size_t end = std::min(lower.find_first_of(" _-./:", begin), lower.size());
    if (end - begin > 1 && listed(list, std::string_view(lower).substr(begin, end - begin))) {
      return true;
    }
    begin = end + 1;
  }
  return false;
}

// The steps between a column's first numbers.
struct Trend {
  Index steps = 0, rises = 0, falls = 0;
  double least = text_cell, greatest = -text_cell;
  bool whole = true;

  explicit Trend(Series values) {
    constexpr Index enough = 1 << 14;
    double last = missing_cell;
    for (Index i = 0; i < values.size && steps < enough; ++i) {
      const double value = values[i];
      if (!std::isfinite(value)) continue;
      whole = whole && value == std::floor(value);
      if (std::isfinite(last)) {
        ++steps;
        rises += value > last;
        falls += value < last;
        least = std::min(least, value - last);
        greatest = std::max(greatest, value - last);
      }
      last = value;
    }
  }

  [[nodiscard]] bool mostly_one_way() const {
    return 10 * std::min(rises, falls) < std::max(rises, falls);
  }
  [[nodiscard]] bool counts_rows() const { return whole && least == 1 && greatest == 1; }
};

// `signal`, `text` or `empty`, by what most of the cells hold.
ColumnKind content_of(Series values) {
  constexpr Index decisive_lead = 64;
  Index numbers = 0, texts = 0;
  for (Index i = 0; i < values.size && numbers - texts < decisive_lead; ++i) {
    numbers += std::isfinite(values[i]);
    texts += std::isinf(values[i]);
  }
  if (numbers + texts == 0) return ColumnKind::empty;
  return numbers >= texts ? ColumnKind::signal : ColumnKind::text;
}

bool is_index(const Column& column, Series values, bool leads) {
  if (!column.named) return leads && values.size > 3 && Trend(values).counts_rows();
  const bool identifier = mentions(column.quantity, identifier_words);
  if (!identifier && !mentions(column.quantity, counter_words)) return false;
  const Trend trend(values);
  return trend.whole && (identifier || trend.mostly_one_way());
}

}  // namespace

Column named_column(std::string name) {
  Column column{.name = std::move(name), .quantity = {}, .unit = {}, .named = true};
  const std::string_view text = column.name;
  std::string_view quantity = text;
  if (text.ends_with(')') || text.ends_with(']')) {
    const std::size_t open = text.rfind(text.back() == ')' ? '(' : '[');
    if (open != std::string_view::npos && open > 0) {
      quantity = text.substr(0, open);
      column.unit = trimmed(text.substr(open + 1, text.size() - open - 2));
    }
  } else if (const std::size_t cut = text.find_last_of("_/");
             cut != std::string_view::npos && cut > 0) {
    // A lone letter after an underscore is more often a label, as in "acc_v", than a unit.
    const std::string_view suffix = trimmed(text.substr(cut + 1));
    if (is_unit(suffix) && (suffix.size() > 1 || suffix == "s" || suffix == "m")) {
      quantity = text.substr(0, cut);
      column.unit = suffix;
    }
  }
  column.quantity = trimmed(quantity);
  return column;
}

bool is_unit(std::string_view cell) {
  return (cell.starts_with('(') && cell.ends_with(')')) ||
         (cell.starts_with('[') && cell.ends_with(']')) || listed(units, lower_case(cell));
}

bool is_heading(std::string_view cell) {
  return listed(" time timestamp date datetime name label id index sample ",
                lower_case(named_column(std::string(cell)).quantity));
}

void classify(std::vector<Column>& columns, const std::function<Series(Index)>& series) {
  for (Index c = 0; c < std::ssize(columns); ++c) {
    const Series values = series(c);
    columns[c].kind = content_of(values);
    const bool leads = c == 0 && columns.size() > 1;
    if (columns[c].kind == ColumnKind::signal && is_index(columns[c], values, leads)) {
      columns[c].kind = ColumnKind::index;
    }
  }
}

}  // namespace batchprox::io
