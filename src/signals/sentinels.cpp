#include "signals/sentinels.hpp"

#include <algorithm>
#include <array>
#include <charconv>
#include <cmath>
#include <limits>
#include <string_view>

namespace batchprox::signals {
namespace {

constexpr double infinity = std::numeric_limits<double>::infinity();
// From here on, a spelling is evidence enough: no measurement lands on −999 far from the others.
constexpr double least_long_code = 999;
// From here on, a value that dwarfs all others is a file format's fill value.
constexpr double least_fill_value = 1e20 * (1 - 1e-6);
// The values between the sentinels must be this varied to show what the signal's range is.
constexpr std::size_t varied = 5;

// The values strictly between two bounds.
struct Between {
  double low = infinity, high = -infinity;
  Index count = 0;
  std::vector<double> distinct;  // At most `varied`.

  Between(View<const double> values, double above, double below) {
    for (const double value : values) {
      if (!(value > above && value < below)) continue;
      low = std::min(low, value);
      high = std::max(high, value);
      ++count;
      if (distinct.size() < varied && std::ranges::count(distinct, value) == 0) {
        distinct.push_back(value);
      }
    }
  }
};

bool is_sentinel(double value, View<const double> values, const Between& rest) {
  const bool long_code = std::abs(value) >= least_long_code;
  if (rest.count == 0) return long_code && std::abs(value) < least_fill_value;
  const Index count = std::ranges::count(values, value);
  const double distance = value < rest.low ? rest.low - value : value - rest.high;
  const double ranges_away = distance / (rest.high - rest.low);
  // A high value may be a real peak, or one that the sensor clipped, so it needs more distance.
  const bool high = value > rest.high;
  if (std::abs(value) >= least_fill_value) return ranges_away > 1e6;
  if (long_code) return ranges_away > (count > 1 ? 0.25 : 1) * (high ? 8 : 1);
  return count > 1 && rest.distinct.size() == varied && ranges_away > (high ? 4 : 1);
}

}  // namespace

bool looks_like_sentinel(double value) {
  static constexpr std::array limits{-1.0,    -999.25, -9999.25,      -32768.0,      -32767.0,
                                     32767.0, 65535.0, -2147483648.0, -2147483647.0, 2147483647.0};
  if (std::ranges::count(limits, value) > 0 || std::abs(value) >= least_fill_value) return true;
  if (!(std::abs(value) >= 0.9)) return false;
  // −9999.9 that has passed through float32 has its short spelling only as a float.
  const auto narrow = static_cast<float>(std::abs(value));
  std::array<char, 32> text{};
  char* const begin = text.data();
  constexpr auto format = std::chars_format::scientific;
  char* end = narrow == std::abs(value)
                  ? std::to_chars(begin, begin + text.size(), narrow, format).ptr
                  : std::to_chars(begin, begin + text.size(), std::abs(value), format).ptr;
  end = std::remove(begin, std::find(begin, end, 'e'), '.');
  const std::string_view digits(begin, end);
  if (digits.size() < 2 || digits.find_first_not_of(digits[0]) != std::string_view::npos) {
    return false;
  }
  if (digits[0] == '9') return value < 0 || value >= 99;
  return digits.size() >= 4 && value < -least_long_code;
}

std::vector<double> find_sentinels(View<const double> values) {
  // A file may have several codes, such as −9999 and −8888, and the rest lie within them all.
  constexpr int most_on_a_side = 3;
  std::vector<double> found;
  double above = -infinity, below = infinity;
  Between rest(values, above, below);
  for (int peeled = 0; peeled < most_on_a_side && rest.count > 0; ++peeled) {
    const std::size_t before = found.size();
    if (looks_like_sentinel(rest.low)) found.push_back(above = rest.low);
    if (rest.high > rest.low && looks_like_sentinel(rest.high)) found.push_back(below = rest.high);
    if (found.size() == before) break;
    rest = Between(values, above, below);
  }
  std::erase_if(found, [&](double value) { return !is_sentinel(value, values, rest); });
  return found;
}

std::vector<double> without_sentinels(std::vector<double> values) {
  for (const double sentinel : find_sentinels(values)) {
    std::ranges::replace(values, sentinel, std::numeric_limits<double>::quiet_NaN());
  }
  return values;
}

}  // namespace batchprox::signals
