#include "io/tables/rounding.hpp"

#include <algorithm>
#include <array>
#include <charconv>
#include <cmath>
#include <limits>

namespace batchprox::io {
namespace {

constexpr int extra_digits = 2, least_digits = 6;
constexpr int exact_digits = std::numeric_limits<double>::max_digits10;

// The powers of ten of the first and the last digit in a number's shortest text.
struct Places {
  int first, last;
};

Places places_of(double value) {
  std::array<char, 32> text{};
  char* const begin = text.data();
  char* const end =
      std::to_chars(begin, begin + text.size(), std::abs(value), std::chars_format::scientific).ptr;
  char* const mark = std::find(begin, end, 'e');
  int first = 0;
  std::from_chars(mark + (mark[1] == '+' ? 2 : 1), end, first);
  return {first, first - std::max(static_cast<int>(mark - begin) - 2, 0)};
}

// Keeps `digits` significant digits, and none below the power of ten `finest`.
void round_changed(View<const double> data, View<double> results, int digits, int finest) {
  for (Index i = 0; i < results.size(); ++i) {
    double& value = results[i];
    if (value == data[i] || value == 0 || !std::isfinite(value)) continue;
    const int first = static_cast<int>(std::floor(std::log10(std::abs(value))));
    const int kept = std::min(digits, first - finest + 1);
    if (kept >= exact_digits) continue;
    if (kept < 0) {
      value = 0;
      continue;
    }
    std::array<char, 32> text{};
    const char* const end = std::to_chars(text.data(), text.data() + text.size(), value,
                                          std::chars_format::scientific, std::max(kept - 1, 0))
                                .ptr;
    std::from_chars(text.data(), end, value);
  }
}

}  // namespace

void round_like(View<const double> data, View<double> results) {
  // The stride is odd so that it does not keep step with values that end in 0 at round positions.
  const Index stride = data.size() / 1000 | 1;
  int highest = std::numeric_limits<int>::min(), finest = std::numeric_limits<int>::max();
  int digits = 0;
  for (Index i = 0; i < data.size(); i += stride) {
    if (data[i] == 0 || !std::isfinite(data[i])) continue;
    const auto [first, last] = places_of(data[i]);
    highest = std::max(highest, first);
    finest = std::min(finest, last);
    digits = std::max(digits, first - last + 1);
  }
  if (digits == 0) return;
  round_changed(data, results, std::max(digits + extra_digits, least_digits),
                std::min(finest - extra_digits, highest - least_digits + 1));
}

void round_to_digits(View<const double> data, View<double> results, int digits) {
  round_changed(data, results, digits, 2 * std::numeric_limits<double>::min_exponent10);
}

}  // namespace batchprox::io
