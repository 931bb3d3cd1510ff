#include "cli/arguments.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <charconv>
#include <cmath>
#include <filesystem>

namespace batchprox::cli {
namespace {

using io::InputError;

std::string_view trimmed(std::string_view text) {
  while (text.starts_with(' ')) text.remove_prefix(1);
  while (text.ends_with(' ')) text.remove_suffix(1);
  return text;
}

template <class Number>
std::optional<Number> parse(std::string_view text) {
  text = trimmed(text);
  if (text.starts_with('+') && !text.starts_with("+-")) text.remove_prefix(1);
  Number number{};
  const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), number);
  if (error != std::errc() || end != text.data() + text.size()) return std::nullopt;
  return number;
}

// "a, b or c"
std::string alternatives(const std::vector<std::string_view>& words) {
  std::string text;
  for (std::size_t i = 0; i < words.size(); ++i) {
    text.append(i == 0 ? "" : i + 1 == words.size() ? " or " : ", ").append(words[i]);
  }
  return text;
}

}  // namespace

std::optional<std::vector<double>> parse_numbers(std::string_view text) {
  std::vector<double> numbers;
  for (std::size_t start = 0; start <= text.size();) {
    const std::size_t end = std::min(text.find(',', start), text.size());
    const auto number = parse<double>(text.substr(start, end - start));
    if (!number) return std::nullopt;
    numbers.push_back(*number);
    start = end + 1;
  }
  return numbers;
}

bool Arguments::has(std::string_view flag) const {
  return std::ranges::find(given_, flag, &Given::name) != given_.end();
}

std::vector<std::string> Arguments::texts(std::string_view flag) const {
  const auto found = std::ranges::find(given_, flag, &Given::name);
  return found == given_.end() ? std::vector<std::string>() : found->values;
}

std::string Arguments::text(std::string_view flag) const {
  const std::vector<std::string> values = texts(flag);
  return values.empty() ? std::string() : values.front();
}

int Arguments::choice(std::string_view flag, const std::vector<std::string_view>& choices) const {
  if (!has(flag)) return 0;
  const auto found = std::ranges::find(choices, text(flag));
  if (found == choices.end()) {
    throw InputError(
        fmt::format("{} is '{}'; it must be {}", flag, text(flag), alternatives(choices)));
  }
  return static_cast<int>(found - choices.begin());
}

std::optional<double> Arguments::number(std::string_view flag) const {
  if (!has(flag)) return std::nullopt;
  if (const auto value = parse<double>(text(flag))) return value;
  throw InputError(fmt::format("{} is '{}'; it must be a number", flag, text(flag)));
}

std::optional<Index> Arguments::integer(std::string_view flag, Index least, Index most) const {
  if (!has(flag)) return std::nullopt;
  std::optional<Index> value = parse<Index>(text(flag));
  if (const auto real = parse<double>(text(flag));
      !value && real && std::abs(*real) < 0x1p63 && *real == std::floor(*real)) {
    value = static_cast<Index>(*real);
  }
  if (value && *value >= least && *value <= most) return value;
  const std::string range = most == std::numeric_limits<Index>::max()
                                ? fmt::format("of at least {}", least)
                                : fmt::format("from {} to {}", least, most);
  throw InputError(
      fmt::format("{} is '{}'; it must be a whole number {}", flag, text(flag), range));
}

std::optional<io::NpyReader> Arguments::array(std::string_view flag) const {
  if (!has(flag)) return std::nullopt;
  const std::string value = text(flag);
  if (const auto list = parse_numbers(value)) {
    std::vector<Index> shape;
    if (list->size() > 1) shape.push_back(std::ssize(*list));
    std::string bytes = io::npy_preamble(io::npy_type<double>(), shape);
    bytes.append(reinterpret_cast<const char*>(list->data()), list->size() * sizeof(double));
    return io::NpyReader(std::string(flag), std::move(bytes));
  }
  if (std::error_code error; !io::is_npy_path(value) && !std::filesystem::exists(value, error)) {
    throw InputError(fmt::format(
        "{} is '{}'; it must be a number, a comma list of numbers or a .npy file", flag, value));
  }
  io::NpyReader file(value);
  if (file.type().is_complex()) {
    throw InputError(
        fmt::format("{} {} holds {}; it must be real", flag, value, file.type().name()));
  }
  return file;
}

std::vector<double> Arguments::numbers(std::string_view flag) const {
  const auto values = array(flag);
  if (!values) return {};
  // Or it would pass for an absent flag.
  if (values->size() == 0) throw InputError(fmt::format("{} {} holds no values", flag, text(flag)));
  return values->read_all<double>();
}

void Arguments::at_most_one_of(const std::vector<std::string_view>& flags) const {
  std::vector<std::string_view> present = flags;
  std::erase_if(present, [this](std::string_view flag) { return !has(flag); });
  if (present.size() > 1) {
    throw InputError(
        fmt::format("{} and {} were both given; give only one", present[0], present[1]));
  }
}

}  // namespace batchprox::cli
