// Arithmetic on a number T: a float or a double, on the host or on a GPU, or a SIMD vector of them.
// Operators and searches use only these functions and T's own operators, so they are written once.
#pragma once

#include <cmath>
#include <cstdint>
#include <cstring>
#include <limits>
#include <type_traits>
#include <utility>

#include "batchprox/detail/config.hpp"

namespace batchprox::detail {

// A SIMD vector converts from its `Scalar`, which fills every lane. It has the arithmetic operators
// and the comparisons, and a static member for each function below that forwards to one.
template <class T>
concept SimdVector = requires { typename T::Scalar; };

template <class T>
struct ScalarOf {
  using type = T;
};
template <SimdVector T>
struct ScalarOf<T> {
  using type = typename T::Scalar;
};
template <class T>
using Scalar = typename ScalarOf<T>::type;

// What a comparison gives. It is made from a bool, and has &&, || and !.
template <class T>
using Mask = decltype(std::declval<T>() < std::declval<T>());

// A parameter that takes its type from another, so that a constant converts to it.
template <class T>
using Same = std::type_identity_t<T>;

template <class T>
inline constexpr Scalar<T> epsilon = std::numeric_limits<Scalar<T>>::epsilon();
template <class T>
inline constexpr Scalar<T> infinity = std::numeric_limits<Scalar<T>>::infinity();
template <class T>
inline constexpr Scalar<T> not_a_number = std::numeric_limits<Scalar<T>>::quiet_NaN();
template <class T>
inline constexpr Scalar<T> smallest_normal = std::numeric_limits<Scalar<T>>::min();
template <class T>
inline constexpr Scalar<T> largest_finite = std::numeric_limits<Scalar<T>>::max();

// The signed integer with the width of T.
template <class T>
using Bits = std::conditional_t<sizeof(T) == 4, std::int32_t, std::int64_t>;

template <class To, class From>
BATCHPROX_HD To bit_cast(From from) {
  static_assert(sizeof(To) == sizeof(From));
  To to;
  memcpy(&to, &from, sizeof to);
  return to;
}

// Turns the bits of floats into integers in the same order. The map is its own inverse.
template <class Integer>
BATCHPROX_HD Integer ordered(Integer bits) {
  constexpr Integer magnitude = ~std::make_unsigned_t<Integer>{0} >> 1;
  return bits < 0 ? bits ^ magnitude : bits;
}

template <class T>
BATCHPROX_HD T select(Mask<T> condition, T if_true, Same<T> if_false) {
  if constexpr (SimdVector<T>) {
    return T::select(condition, if_true, if_false);
  } else {
    return condition ? if_true : if_false;
  }
}

// Sets `target` to `value` where `a` is above `b`.
template <class T>
BATCHPROX_HD void assign_if_above(T& target, Same<T> value, Same<T> a, Same<T> b) {
#ifdef __CUDA_ARCH__
  // A product under a predicate, since a select would wait for the unit that compares.
  if constexpr (std::is_same_v<T, float>) {
    asm("{.reg .pred p; setp.gt.f32 p, %2, %3; @p mul.rn.f32 %0, %1, 0f3F800000;}"
        : "+f"(target)
        : "f"(value), "f"(a), "f"(b));
    return;
  }
#endif
  target = select(a > b, value, target);
}

// With a NaN operand, larger and smaller may return either operand.
template <class T>
BATCHPROX_HD T larger(T a, Same<T> b) {
  if constexpr (SimdVector<T>) {
    return T::larger(a, b);
#ifdef __CUDA_ARCH__
  } else if constexpr (std::is_floating_point_v<T>) {
    return std::fmax(a, b);
#endif
  } else {
    return a > b ? a : b;
  }
}

template <class T>
BATCHPROX_HD T smaller(T a, Same<T> b) {
  if constexpr (SimdVector<T>) {
    return T::smaller(a, b);
#ifdef __CUDA_ARCH__
  } else if constexpr (std::is_floating_point_v<T>) {
    return std::fmin(a, b);
#endif
  } else {
    return a < b ? a : b;
  }
}

template <class T>
BATCHPROX_HD T clamped(T x, Same<T> low, Same<T> high) {
  return smaller(larger(x, low), high);
}

template <class T>
BATCHPROX_HD T absolute(T x) {
  if constexpr (SimdVector<T>) {
    return T::absolute(x);
  } else {
    return std::abs(x);
  }
}

template <class T>
BATCHPROX_HD T with_sign(T size, Same<T> sign) {
  if constexpr (SimdVector<T>) {
    return T::with_sign(size, sign);
  } else {
    return std::copysign(size, sign);
  }
}

// A float without its last `bits` bits: rounded towards 0, or `away` from it.
template <int bits, class T>
BATCHPROX_HD T shortened(T x, Mask<T> away) {
  constexpr std::uint32_t lost = (1U << bits) - 1;
  if constexpr (SimdVector<T>) {
    return T::shortened(x, away, lost);
  } else {
    return bit_cast<T>((bit_cast<std::uint32_t>(x) + (away ? lost : 0)) & ~lost);
  }
}

// a·b + c, rounded once where the processor has an instruction for that.
template <class T>
BATCHPROX_HD T multiply_add(T a, Same<T> b, Same<T> c) {
  if constexpr (SimdVector<T>) {
    return T::multiply_add(a, b, c);
  } else {
#ifdef __CUDA_ARCH__
    return std::fma(a, b, c);
#else
    return a * b + c;
#endif
  }
}

template <class T>
BATCHPROX_HD Mask<T> is_finite(T x) {
  return absolute(x) < infinity<T>;
}

template <class T>
BATCHPROX_HD Mask<T> is_positive_finite(T x) {
  if constexpr (SimdVector<T>) {
    return x > 0 && x < infinity<T>;
  } else {
    return (x > 0) & (x < infinity<T>);  // With no branch, a loop over it vectorises.
  }
}

// For normal arguments and results. In float on a GPU each is one instruction, good to an ulp.
template <class T>
BATCHPROX_HD T reciprocal(T x) {
#ifdef __CUDA_ARCH__
  if constexpr (std::is_same_v<T, float>) {
    asm("rcp.approx.ftz.f32 %0, %0;" : "+f"(x));
    return x;
  }
#endif
  return 1 / x;
}

template <class T>
BATCHPROX_HD T square_root(T x) {
  if constexpr (SimdVector<T>) {
    return T::square_root(x);
#ifdef __CUDA_ARCH__
  } else if constexpr (std::is_same_v<T, float>) {
    asm("sqrt.approx.ftz.f32 %0, %0;" : "+f"(x));
    return x;
#endif
  } else {
    return std::sqrt(x);
  }
}

template <class T>
BATCHPROX_HD T quotient(T numerator, Same<T> denominator) {
#ifdef __CUDA_ARCH__
  if constexpr (std::is_same_v<T, float>) return numerator * reciprocal(denominator);
#endif
  return numerator / denominator;
}

template <class T>
BATCHPROX_HD T exponential(T x) {
  if constexpr (SimdVector<T>) {
    return T::exponential(x);
#ifdef __CUDA_ARCH__
  } else if constexpr (std::is_same_v<T, float>) {
    return __expf(x);
#endif
  } else {
    return std::exp(x);
  }
}

// For a normal number. In float on a GPU its error near 1 is absolute, of about 2⁻²².
template <class T>
BATCHPROX_HD T logarithm(T x) {
  if constexpr (SimdVector<T>) {
    return T::logarithm(x);
#ifdef __CUDA_ARCH__
  } else if constexpr (std::is_same_v<T, float>) {
    return __logf(x);
#endif
  } else {
    return std::log(x);
  }
}

// log x, where `less_one` is x − 1 with the digits that x has lost.
template <class T>
BATCHPROX_HD T logarithm(T x, Same<T> less_one) {
  if constexpr (sizeof(Scalar<T>) == 4) {
    T series = 1.0F / 7;
    BATCHPROX_UNROLL
    for (int k = 6; k > 0; --k)
      series = multiply_add(-less_one, series, 1.0F / static_cast<float>(k));
    return select(absolute(less_one) < 0.125F, less_one * series, logarithm(x));
  } else {
    return logarithm(x) + (less_one - (x - 1)) * reciprocal(x);
  }
}

// A product that is never fused into a later sum, so that every kernel computes the same key.
template <class T>
BATCHPROX_HD T rounded_product(T a, Same<T> b) {
#ifdef __CUDA_ARCH__
  if constexpr (std::is_same_v<T, float>) {
    return __fmul_rn(a, b);
  } else {
    return __dmul_rn(a, b);
  }
#else
  return a * b;
#endif
}

#ifdef __CUDACC__
__device__ __forceinline__ float just_below(float x) { return __fadd_rd(x, -0x1p-149F); }
__device__ __forceinline__ double just_below(double x) { return __dadd_rd(x, -0x1p-1074); }
#endif

// A sum whose error does not grow with its length (Kahan).
template <class T>
struct CompensatedSum {
  T total = 0;
  T error = 0;

  BATCHPROX_HD void add(T term) {
    const T corrected = term - error;
    const T next = total + corrected;
    error = select(is_finite(next), (next - total) - corrected, 0);
    total = next;
  }
};

}  // namespace batchprox::detail
