// A command's flags: their declaration, and what the user gave. Only main.cpp sees CLI11.
#pragma once

#include <limits>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "core/byte_size.hpp"
#include "io/arrays/npy.hpp"

namespace batchprox::cli {

struct Flag {
  enum Trait : unsigned {
    required = 1,
    repeated = 2,  // Takes one value or several.
    output = 4,    // Names a file to write.
    neutral = 8,   // Cannot change a result, so --resume lets it differ.
  };

  // "--step", "-o,--output" (looked up as "--output"), or "IN" for a positional argument.
  std::string_view name;
  // What the help calls its value, as "V". Empty for a switch.
  std::string_view value;
  std::string_view help;
  unsigned traits = 0;
};

// Each getter refuses a malformed value with a message that names the flag.
class Arguments {
 public:
  struct Given {
    std::string name;
    std::vector<std::string> values;
    unsigned traits = 0;
  };

  explicit Arguments(std::vector<Given> given) : given_(std::move(given)) {}

  [[nodiscard]] const std::vector<Given>& given() const { return given_; }
  [[nodiscard]] bool has(std::string_view flag) const;

  // Empty if the flag is absent.
  [[nodiscard]] std::string text(std::string_view flag) const;
  [[nodiscard]] std::vector<std::string> texts(std::string_view flag) const;

  // The position of the value among `choices`; 0 if the flag is absent.
  [[nodiscard]] int choice(std::string_view flag,
                           const std::vector<std::string_view>& choices) const;
  [[nodiscard]] std::optional<double> number(std::string_view flag) const;
  // Takes 1e6 too.
  [[nodiscard]] std::optional<Index> integer(std::string_view flag, Index least,
                                             Index most = std::numeric_limits<Index>::max()) const;

  // A V: a number (of shape ()), a comma list or a real .npy file, to be read whole or in parts.
  [[nodiscard]] std::optional<io::NpyReader> array(std::string_view flag) const;
  // The same, read whole; empty if the flag is absent.
  [[nodiscard]] std::vector<double> numbers(std::string_view flag) const;

  // Refuses more than one of these flags.
  void at_most_one_of(const std::vector<std::string_view>& flags) const;

 private:
  std::vector<Given> given_;
};

// "1.5" or "1,2,3" as numbers; nothing if the text is anything else.
[[nodiscard]] std::optional<std::vector<double>> parse_numbers(std::string_view text);

using detail::parse_size;
using detail::size_text;

}  // namespace batchprox::cli
