// A SIMD vector as a number of detail/math.hpp, so that operators and searches run on it unchanged.
//
// This header and those that include it are compiled once for each instruction set, with its flags
// and in its own namespace, BATCHPROX_ISA. They must not leave a function outside that namespace
// uninlined, such as a member of std::vector: the linker might choose that copy for every caller.
#pragma once

#include <hwy/highway.h>
// Highway wants its own header first.
#include <hwy/contrib/math/math-inl.h>

#include <array>
#include <cstdint>

#include "batchprox/detail/solve.hpp"

// A loop over many vectors: one function, with all its arithmetic inlined.
#define BATCHPROX_LOOP [[gnu::flatten, gnu::noinline]]
// For the body of such a loop, which GCC leaves as a call once the loop has several copies.
#define BATCHPROX_BODY __attribute__((always_inline))
#define BATCHPROX_UNROLLED _Pragma("GCC unroll 128")

namespace batchprox::cpu::BATCHPROX_ISA {

namespace hn = hwy::HWY_NAMESPACE;
using namespace detail;

template <class T>
using Tag = hn::CappedTag<T, 64 / sizeof(T)>;
template <class T>
inline constexpr Tag<T> tag{};
template <class T>
inline constexpr Index lanes = hn::MaxLanes(Tag<T>{});

template <class T>
struct VecMask {
  hn::Mask<Tag<T>> raw;

  VecMask() = default;
  BATCHPROX_HD VecMask(hn::Mask<Tag<T>> mask) { raw.raw = mask.raw; }
  BATCHPROX_HD explicit VecMask(bool all) : raw(hn::FirstN(tag<T>, all ? lanes<T> : 0)) {}

  // The first `count` lanes.
  BATCHPROX_HD static VecMask first(Index count) {
    BATCHPROX_ASSERT(count >= 0);
    return hn::FirstN(tag<T>, smaller(count, lanes<T>));
  }
  [[nodiscard]] BATCHPROX_HD bool any() const { return !hn::AllFalse(tag<T>, raw); }
  [[nodiscard]] BATCHPROX_HD bool all() const { return hn::AllTrue(tag<T>, raw); }
  // Bit i is lane i.
  [[nodiscard]] BATCHPROX_HD unsigned bits() const {
    std::uint8_t bytes[8] = {};
    hn::StoreMaskBits(tag<T>, raw, bytes);
    return bytes[0] | (lanes<T> > 8 ? bytes[1] << 8U : 0U);
  }

  BATCHPROX_HD friend VecMask operator&&(VecMask a, VecMask b) { return hn::And(a.raw, b.raw); }
  BATCHPROX_HD friend VecMask operator||(VecMask a, VecMask b) { return hn::Or(a.raw, b.raw); }
  BATCHPROX_HD friend VecMask operator!(VecMask a) { return hn::Not(a.raw); }
};

template <class T>
struct Vec {
  using Scalar = T;
  using Raw = hn::Vec<Tag<T>>;
  Raw raw;

  Vec() = default;
  BATCHPROX_HD Vec(Raw vector) { raw.raw = vector.raw; }
  // GCC copies a trivial struct of several vectors through memory, in pieces that stall the next
  // load. These make it copy each vector as such.
  BATCHPROX_HD Vec(const Vec& other) : Vec(other.raw) {}
  BATCHPROX_HD Vec& operator=(const Vec& other) {
    raw.raw = other.raw.raw;
    return *this;
  }
  BATCHPROX_HD Vec(T number) : raw(hn::Set(tag<T>, number)) {}

  BATCHPROX_HD static Vec load(const T* from) { return hn::LoadU(tag<T>, from); }
  BATCHPROX_HD void store(T* to) const { hn::StoreU(raw, tag<T>, to); }
  [[nodiscard]] BATCHPROX_HD const T* data() const { return reinterpret_cast<const T*>(&raw); }
  [[nodiscard]] BATCHPROX_HD T lane(Index i) const {
    BATCHPROX_ASSERT(0 <= i && i < lanes<T>);
    return data()[i];
  }
  // Every lane gets the same bits.
  [[nodiscard]] BATCHPROX_HD Vec sum_of_lanes() const { return hn::SumOfLanes(tag<T>, raw); }
  [[nodiscard]] BATCHPROX_HD Vec max_of_lanes() const { return hn::MaxOfLanes(tag<T>, raw); }

  BATCHPROX_HD friend Vec operator-(Vec a) { return hn::Neg(a.raw); }
  BATCHPROX_HD friend Vec operator+(Vec a, Vec b) { return hn::Add(a.raw, b.raw); }
  BATCHPROX_HD friend Vec operator-(Vec a, Vec b) { return hn::Sub(a.raw, b.raw); }
  BATCHPROX_HD friend Vec operator*(Vec a, Vec b) { return hn::Mul(a.raw, b.raw); }
  BATCHPROX_HD friend Vec operator/(Vec a, Vec b) { return hn::Div(a.raw, b.raw); }
  BATCHPROX_HD friend VecMask<T> operator<(Vec a, Vec b) { return hn::Lt(a.raw, b.raw); }
  BATCHPROX_HD friend VecMask<T> operator>(Vec a, Vec b) { return hn::Gt(a.raw, b.raw); }
  BATCHPROX_HD friend VecMask<T> operator<=(Vec a, Vec b) { return hn::Le(a.raw, b.raw); }
  BATCHPROX_HD friend VecMask<T> operator>=(Vec a, Vec b) { return hn::Ge(a.raw, b.raw); }
  BATCHPROX_HD friend VecMask<T> operator==(Vec a, Vec b) { return hn::Eq(a.raw, b.raw); }

  // Against a constant 0, a selection is one bitwise operation, which compilers do not see.
  BATCHPROX_HD static Vec select(VecMask<T> mask, Vec yes, Vec no) {
    if (no.is_constant_zero()) return hn::IfThenElseZero(mask.raw, yes.raw);
    if (yes.is_constant_zero()) return hn::IfThenZeroElse(mask.raw, no.raw);
    return hn::IfThenElse(mask.raw, yes.raw, no.raw);
  }
  BATCHPROX_HD static Vec larger(Vec a, Vec b) { return hn::Max(a.raw, b.raw); }
  BATCHPROX_HD static Vec smaller(Vec a, Vec b) { return hn::Min(a.raw, b.raw); }
  BATCHPROX_HD static Vec absolute(Vec a) { return hn::Abs(a.raw); }
  BATCHPROX_HD static Vec square_root(Vec a) { return hn::Sqrt(a.raw); }
  BATCHPROX_HD static Vec exponential(Vec a) { return hn::Exp(tag<T>, a.raw); }
  BATCHPROX_HD static Vec logarithm(Vec a) { return hn::Log(tag<T>, a.raw); }
  BATCHPROX_HD static Vec with_sign(Vec size, Vec sign) { return hn::CopySign(size.raw, sign.raw); }
  BATCHPROX_HD static Vec shortened(Vec a, VecMask<T> away, Bits<T> lost) {
    constexpr Tag<Bits<T>> d;
    const auto mask = hn::Set(d, lost);
    const auto carry = hn::IfThenElseZero(hn::RebindMask(d, away.raw), mask);
    return hn::BitCast(tag<T>, hn::AndNot(mask, hn::Add(hn::BitCast(d, a.raw), carry)));
  }
  BATCHPROX_HD static Vec multiply_add(Vec a, Vec b, Vec c) {
    return hn::MulAdd(a.raw, b.raw, c.raw);
  }

 private:
  [[nodiscard]] BATCHPROX_HD bool is_constant_zero() const {
    bool zero = true;
    BATCHPROX_UNROLLED
    for (int i = 0; i < lanes<T>; ++i) zero &= bit_cast<Bits<T>>(T{raw.raw[i]}) == 0;
    return __builtin_constant_p(zero) && zero;
  }
};

template <class T>
BATCHPROX_HD void swap_where(VecMask<T> mask, Vec<T>& a, Vec<T>& b) {
  if constexpr (HWY_TARGET == HWY_AVX2) {  // Its two selections are slower than these four steps.
    const auto difference = hn::IfThenElseZero(mask.raw, hn::Xor(a.raw, b.raw));
    a = hn::Xor(a.raw, difference);
    b = hn::Xor(b.raw, difference);
  } else {
    const Vec<T> first = a;
    a = select(mask, b, first);
    b = select(mask, first, b);
  }
}

// Moves the lanes of a mask to the front of a vector. Highway 1.0's own Compress copies its table
// to the stack at every call, except for the 16 floats of AVX-512.
template <class T>
BATCHPROX_HD Vec<T> compressed(const Vec<T>& vector, VecMask<T> mask) {
  if constexpr (lanes<T> == 16) {
    return hn::Compress(vector.raw, mask.raw);
  } else {
    static constexpr auto orders = [] {
      std::array<Bits<T>, (lanes<T> << lanes<T>)> all{};
      for (int bits = 0; bits < 1 << lanes<T>; ++bits) {
        for (int lane = 0, filled = 0; lane < lanes<T>; ++lane) {
          if ((bits >> lane & 1) != 0) all[bits * lanes<T> + filled++] = lane;
        }
      }
      return all;
    }();
    return hn::TableLookupLanes(vector.raw,
                                hn::SetTableIndices(tag<T>, &orders[mask.bits() * lanes<T>]));
  }
}

// The address is a number, since it may lie past an array, where no pointer may point.
BATCHPROX_HD void prefetch(std::uintptr_t address) {
  __builtin_prefetch(reinterpret_cast<const void*>(address));  // NOLINT(performance-no-int-to-ptr)
}

// Asks for the memory that will be needed next, a little at every step of the loops that run
// meanwhile, so that arithmetic and transfers overlap.
class PrefetchCursor {
 public:
  PrefetchCursor() = default;
  // It runs along two arrays. One vector's work pays for `stride` bytes of each.
  BATCHPROX_HD PrefetchCursor(std::uintptr_t first, std::uintptr_t second, std::uintptr_t stride)
      : first_(first), to_second_(second - first), stride_(stride) {}

  BATCHPROX_HD void advance(Index vectors = 1) {
    prefetch(first_);
    prefetch(first_ + to_second_);
    first_ += vectors * stride_;
  }

 private:
  std::uintptr_t first_ = 0;
  std::uintptr_t to_second_ = 0;
  std::uintptr_t stride_ = 0;
};

// A cursor's copy for the length of a loop, which can stay in registers.
class LocalCursor : public PrefetchCursor {
 public:
  BATCHPROX_HD explicit LocalCursor(PrefetchCursor& home) : PrefetchCursor(home), home_(home) {}
  LocalCursor(const LocalCursor&) = delete;
  LocalCursor& operator=(const LocalCursor&) = delete;
  BATCHPROX_HD ~LocalCursor() { home_ = *this; }

 private:
  PrefetchCursor& home_;
};

// Where the last vector of an array begins. It overlaps the one before it, so that nothing past the
// end is touched; an array shorter than a vector must have room for one.
template <class T>
BATCHPROX_HD Index last_vector(Index count) {
  BATCHPROX_ASSERT(count > 0);
  return larger(count - lanes<T>, 0);
}

// With the loops' short bodies, asking once for each cache line saves time that shows.
template <class T>
inline constexpr int vectors_per_fetch = sizeof(Vec<T>) < 64 ? 2 : 1;

// Calls body(i) for each multiple i of the lanes below `end`.
template <class T, class Body>
BATCHPROX_HD void for_each_start(Index end, PrefetchCursor& cursor, Body&& body) {
  constexpr int together = vectors_per_fetch<T>;
  Index i = 0;
  for (; i + (together - 1) * lanes<T> < end; i += together * lanes<T>) {
    cursor.advance(together);
    body(i);
    if constexpr (together > 1) body(i + lanes<T>);
  }
  if (together > 1 && i < end) {
    cursor.advance();
    body(i);
  }
}

// out[i…] = vector(i) over [0, count). `vector` may read `out`.
template <class T, class Vector>
BATCHPROX_HD void map_vectors(Index count, T* out, PrefetchCursor& cursor, Vector&& vector) {
  const Index last = last_vector<T>(count);
  cursor.advance();
  const Vec<T> tail = vector(last);
  for_each_start<T>(last, cursor, [&](Index i) BATCHPROX_BODY { vector(i).store(out + i); });
  tail.store(out + last);
}

template <class T>
BATCHPROX_HD void fill(T* out, Index count, T number) {
#pragma omp simd
  for (Index i = 0; i < count; ++i) out[i] = number;
}

}  // namespace batchprox::cpu::BATCHPROX_ISA
