// The fast path for numbers as instruments and scripts write them: a sign, digits and a decimal
// mark. Unlike a general parser it has no branch that noise in the data would defeat.
#pragma once

#include <array>
#include <bit>
#include <cstdint>
#include <cstring>
#include <limits>

namespace batchprox::io {

// Appends eight digits at `p` to `whole`, if there are eight: in pairs, then fours, within a word.
[[gnu::always_inline]] inline bool take_eight_digits(const char* p, std::uint64_t& whole) {
  constexpr std::uint64_t ones = 0x0101010101010101;
  std::uint64_t word = 0;
  std::memcpy(&word, p, sizeof word);
  const std::uint64_t outside = (word + (0x7F - '9') * ones) | (word - '0' * ones);
  if (std::endian::native != std::endian::little || (outside & 0x80 * ones) != 0) return false;
  word -= '0' * ones;
  word = (word * 10 + (word >> 8)) & 0x00FF00FF00FF00FF;
  word = (word * 100 + (word >> 16)) & 0x0000FFFF0000FFFF;
  whole = whole * 100'000'000 + ((word * 10'000 + (word >> 32)) & 0xFFFFFFFF);
  return true;
}

// Reads up to 19 digits, correctly rounded, and returns their end or else null. `*last` is
// readable.
[[gnu::always_inline]] inline const char* read_plain_number(const char* first, const char* last,
                                                            char decimal, double& value) {
  static constexpr std::array<double, 20> powers{1e0,  1e1,  1e2,  1e3,  1e4,  1e5,  1e6,
                                                 1e7,  1e8,  1e9,  1e10, 1e11, 1e12, 1e13,
                                                 1e14, 1e15, 1e16, 1e17, 1e18, 1e19};
  static constexpr std::array<double, 2> signs{1, -1};
  const bool negative = *first == '-';
  const char* p = first + negative;
  std::uint64_t whole = 0;
  const auto take_digits = [&] {
    for (unsigned digit = 0; (digit = *p - unsigned{'0'}) < 10; ++p) whole = 10 * whole + digit;
  };
  take_digits();
  std::ptrdiff_t digits = p - first - negative, decimals = 0;
  if (*p == decimal) {
    const char* fraction = ++p;
    while (last - p >= 8 && take_eight_digits(p, whole)) p += 8;
    take_digits();
    digits += decimals = p - fraction;
  }
  if (digits == 0 || digits > 19) return nullptr;

  // The digits and the power of ten are both exact, so one division rounds correctly.
  if (digits <= 15) {
    value =
        signs[negative] * static_cast<double>(static_cast<std::int64_t>(whole)) / powers[decimals];
    return p;
  }
  // So it does in x87's 64 bits. Rounding again can go wrong only from midway between two doubles.
  if (std::numeric_limits<long double>::digits != 64) return nullptr;
  const long double quotient = static_cast<long double>(whole) / powers[decimals];
  std::uint64_t significand = 0;
  std::memcpy(&significand, &quotient, sizeof significand);
  value = signs[negative] * static_cast<double>(quotient);
  return (significand & 0x7FF) == 0x400 ? nullptr : p;
}

}  // namespace batchprox::io
