// Stored element types, and their conversion to and from the arithmetic type. On the host the
// conversions are free of branches, so that loops over them vectorise.
#pragma once

#include "batchprox/detail/range.hpp"
#include "batchprox/types.hpp"

namespace batchprox::detail {

enum class Storage { native, float16, bfloat16 };

template <class Stored>
inline constexpr Storage storage_of = std::is_same_v<Stored, Float16>    ? Storage::float16
                                      : std::is_same_v<Stored, BFloat16> ? Storage::bfloat16
                                                                         : Storage::native;

template <class T>
BATCHPROX_HD int element_bytes(Storage storage) {
  return storage == Storage::native ? sizeof(T) : 2;
}

BATCHPROX_HD float widen(float value) { return value; }
BATCHPROX_HD double widen(double value) { return value; }
BATCHPROX_HD float widen(BFloat16 value) {
  return bit_cast<float>(std::uint32_t{value.bits} << 16);
}

BATCHPROX_HD float widen(Float16 value) {
#ifdef __CUDA_ARCH__
  float wide;
  asm("cvt.f32.f16 %0, %1;" : "=f"(wide) : "h"(value.bits));
  return wide;
#else
  const std::int32_t magnitude = value.bits & 0x7FFF;
  const std::int32_t rebias = magnitude >= 0x7C00 ? (255 - 31) << 23 : (127 - 15) << 23;
  const auto subnormal = bit_cast<std::int32_t>(static_cast<float>(magnitude) * 0x1p-24F);
  const std::int32_t wide = magnitude < 0x400 ? subnormal : (magnitude << 13) + rebias;
  return bit_cast<float>(static_cast<std::uint32_t>(wide) | (value.bits & 0x8000U) << 16);
#endif
}

// Rounds to nearest, ties to even.
template <class Stored>
BATCHPROX_HD Stored narrow(Real<Stored> value) {
  if constexpr (std::is_same_v<Stored, BFloat16>) {
#if defined(__CUDA_ARCH__) && __CUDA_ARCH__ >= 800
    BFloat16 half;
    asm("cvt.rn.bf16.f32 %0, %1;" : "=h"(half.bits) : "f"(value));
    return half;
#else
    const auto bits = bit_cast<std::uint32_t>(value);
    const std::uint32_t rounded = (bits + 0x7FFF + (bits >> 16 & 1)) >> 16;
    return {static_cast<std::uint16_t>(std::isnan(value) ? 0x7FC0 : rounded)};
#endif
  } else if constexpr (std::is_same_v<Stored, Float16>) {
#ifdef __CUDA_ARCH__
    Float16 half;
    asm("cvt.rn.f16.f32 %0, %1;" : "=h"(half.bits) : "f"(value));
    return half;
#else
    const float size = std::abs(value);
    const auto bits = bit_cast<std::uint32_t>(size);
    const std::uint32_t normal = (bits - ((127 - 15) << 23) + 0xFFF + (bits >> 13 & 1)) >> 13;
    // Floats just above 1/2 are spaced as subnormal halves are, so the addition rounds for us.
    const std::uint32_t subnormal = bit_cast<std::uint32_t>(size + 0.5F) - 0x3F000000;
    const std::uint32_t special = std::isnan(size) ? 0x7E00 : 0x7C00;
    const std::uint32_t half = size < 0x1p-14F ? subnormal : size < 0x1p16F ? normal : special;
    return {static_cast<std::uint16_t>(half | (bit_cast<std::uint32_t>(value) >> 16 & 0x8000))};
#endif
  } else {
    return value;
  }
}

// How a float result becomes a half, which is coarse enough for the nearest one to leave a set.
enum class Rounding {
  nearest,
  to_center,      // for a ball
  within_bounds,  // for a sum that must equal the radius
  down,           // for a sum that must not exceed it, and within the bounds too
};

template <>
inline constexpr int fraction_bits<Float16> = 10;
template <>
inline constexpr int fraction_bits<BFloat16> = 7;

// The half next to `value` on the side of `goal`, as a float.
template <class Stored, class T>
BATCHPROX_HD T rounded_towards(T value, Same<T> goal) {
  constexpr int lost = fraction_bits<float> - fraction_bits<Stored>;
  const Mask<T> away = (value > 0 && goal > value) || (value < 0 && goal < value);
  if constexpr (std::is_same_v<Stored, BFloat16>) {
    return shortened<lost>(value, away);
  } else {
    // The subnormal halves are spaced as those just above them are.
    const T size = absolute(value);
    const T lift = select(size < 0x1p-14F, T(0x1p-14F), 0);
    const T rounded = shortened<lost>(size + lift, away) - lift;
    return with_sign(select(away, larger(rounded, 0x1p-24F), rounded), value);
  }
}

// The float to store for a result `y`. Bounds that have no half between them cannot both hold.
template <class Stored, class T>
BATCHPROX_HD T rounded_inwards(Rounding rounding, T y, Same<T> center, Same<T> lower,
                               Same<T> upper) {
  if constexpr (sizeof(Stored) == 2) {
    if (rounding == Rounding::to_center) return rounded_towards<Stored>(y, center);
    if (rounding == Rounding::nearest) return y;
    const T near = rounding == Rounding::down ? rounded_towards<Stored>(y, -infinity<T>) : y;
    const T inside = clamped(near, rounded_towards<Stored>(lower, infinity<T>),
                             rounded_towards<Stored>(upper, -infinity<T>));
    // Only a masked entry, and NaN, lie outside their bounds.
    return select(lower <= y && y <= upper, inside, y);
  } else {
    return y;
  }
}

// The same for two halves in one word, with the first in its low bits.
template <class Stored>
BATCHPROX_HD void widen_pair(std::uint32_t word, float& first, float& second) {
  if constexpr (std::is_same_v<Stored, BFloat16>) {
    first = bit_cast<float>(word << 16);
    second = bit_cast<float>(word & 0xFFFF0000);
  } else {
    Float16 halves[2];
#ifdef __CUDA_ARCH__
    asm("mov.b32 {%0, %1}, %2;" : "=h"(halves[0].bits), "=h"(halves[1].bits) : "r"(word));
#else
    memcpy(halves, &word, sizeof word);
#endif
    first = widen(halves[0]);
    second = widen(halves[1]);
  }
}

template <class Stored>
BATCHPROX_HD std::uint32_t narrow_pair(float first, float second) {
#if defined(__CUDA_ARCH__) && __CUDA_ARCH__ >= 800
  std::uint32_t word;
  if constexpr (std::is_same_v<Stored, BFloat16>) {
    asm("cvt.rn.bf16x2.f32 %0, %1, %2;" : "=r"(word) : "f"(second), "f"(first));
  } else {
    asm("cvt.rn.f16x2.f32 %0, %1, %2;" : "=r"(word) : "f"(second), "f"(first));
  }
  return word;
#else
#ifdef __CUDA_ARCH__
  // Saturation keeps the NaN that a GPU computes, 0x7FFFFFFF, from rounding over into −0.
  if constexpr (std::is_same_v<Stored, BFloat16>) {
    const auto rounded = [](float value) {
      std::uint32_t bits = bit_cast<std::uint32_t>(value);
      asm("{.reg .u32 odd; bfe.u32 odd, %0, 16, 1; add.u32 odd, odd, 0x7FFF;"
          " add.sat.s32 %0, %0, odd;}"
          : "+r"(bits));
      return bits;
    };
    return __byte_perm(rounded(first), rounded(second), 0x7632);
  } else {
    std::uint32_t word;
    asm("mov.b32 %0, {%1, %2};"
        : "=r"(word)
        : "h"(narrow<Stored>(first).bits), "h"(narrow<Stored>(second).bits));
    return word;
  }
#else
  return narrow<Stored>(first).bits | std::uint32_t{narrow<Stored>(second).bits} << 16;
#endif
#endif
}

// Calls body with a value of the stored type.
template <class T, class Body>
BATCHPROX_HD auto with_stored_type(Storage storage, Body&& body) {
  if constexpr (std::is_same_v<T, float>) {
    if (storage != Storage::native)
      return storage == Storage::float16 ? body(Float16{}) : body(BFloat16{});
  }
  return body(T{});
}

template <class T>
BATCHPROX_HD T load_as(Storage storage, const void* array, Index i) {
  return with_stored_type<T>(storage, [&](auto stored) -> T {
    return widen(static_cast<const decltype(stored)*>(array)[i]);
  });
}

template <class T>
BATCHPROX_HD void store_as(Storage storage, void* array, Index i, T value) {
  with_stored_type<T>(storage, [&](auto stored) {
    static_cast<decltype(stored)*>(array)[i] = narrow<decltype(stored)>(value);
  });
}

// The least size that is stored as infinity.
template <class T>
BATCHPROX_HD T overflow_limit(Storage storage) {
  if (storage == Storage::float16) return 65520;
  return storage == Storage::bfloat16 ? T{0x1.ffp127} : infinity<T>;
}

}  // namespace batchprox::detail
