#include "core/byte_size.hpp"

#include <cctype>
#include <charconv>
#include <cmath>

#include "core/check.hpp"

namespace batchprox::detail {
namespace {

constexpr std::string_view size_units = "KMGT";

}  // namespace

std::optional<Index> parse_size(std::string_view text) {
  while (text.starts_with(' ') || text.starts_with('+')) text.remove_prefix(1);
  double amount = 0;
  const char* const end = std::from_chars(text.data(), text.data() + text.size(), amount).ptr;
  std::string unit;
  for (const char letter : text.substr(end - text.data())) {
    if (letter != ' ') unit += static_cast<char>(std::toupper(static_cast<unsigned char>(letter)));
  }
  std::string_view rest = unit;
  if (const auto power = rest.empty() ? std::string::npos : size_units.find(rest.front());
      power != std::string::npos) {
    amount = std::ldexp(amount, 10 * static_cast<int>(power + 1));
    rest.remove_prefix(rest.ends_with("IB") ? 2 : 1);
  }
  if (!(rest.empty() || rest == "B") || !(amount >= 1 && amount < 0x1p63)) return std::nullopt;
  return static_cast<Index>(amount);
}

std::string size_text(Index bytes) {
  auto amount = static_cast<double>(bytes);
  std::string_view unit;
  for (std::size_t i = 0; i < size_units.size() && amount >= 1024; ++i) {
    amount /= 1024;
    unit = size_units.substr(i, 1);
  }
  return message(std::ceil(amount * 10) / 10, unit);
}

}  // namespace batchprox::detail
