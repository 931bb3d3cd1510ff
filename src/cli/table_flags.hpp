// The flags that settle how a table is read, for every command that reads one.
#pragma once

#include <vector>

#include "cli/arguments.hpp"
#include "io/tables/table.hpp"

namespace batchprox::cli {

// A command's own flags, then --delimiter, --decimal, --encoding, --skip, --header and --missing.
[[nodiscard]] inline std::vector<Flag> with_table_flags(std::vector<Flag> flags) {
  flags.insert(
      flags.end(),
      {{"--delimiter", "D", "Between a table's cells: comma, semicolon, tab, space or a character"},
       {"--decimal", "MARK", "A table's decimal mark: point or comma"},
       {"--encoding", "NAME", "A table's encoding, as windows-1250"},
       {"--skip", "N", "The number of lines above a table"},
       {"--header", "N", "The number of header rows of a table, perhaps 0"},
       {"--missing", "CELL", "Cells that stand for no value, besides empty ones, NA and NaN",
        Flag::repeated}});
  return flags;
}

// What those flags say. A command that has --rows sets `rows` itself.
[[nodiscard]] inline io::TableOptions table_options(const Arguments& arguments) {
  io::TableOptions options{
      .encoding = arguments.text("--encoding"),
      .skip = arguments.integer("--skip", 0),
      .header = arguments.integer("--header", 0),
      .missing = arguments.texts("--missing"),
      .threads = static_cast<int>(arguments.integer("--threads", 0).value_or(0))};
  // A mark is given as itself, or by one of `names`, which go with the characters of `marks`.
  const auto mark = [&](std::string_view flag, const std::vector<std::string_view>& names,
                        std::string_view marks) -> std::optional<char> {
    if (!arguments.has(flag)) return std::nullopt;
    const std::string text = arguments.text(flag);
    if (text == "\\t") return '\t';
    return text.size() == 1 ? text[0] : marks[arguments.choice(flag, names)];
  };
  options.delimiter = mark("--delimiter", {"comma", "semicolon", "tab", "space"}, ",;\t ");
  options.decimal = mark("--decimal", {"point", "comma"}, ".,");
  return options;
}

}  // namespace batchprox::cli
