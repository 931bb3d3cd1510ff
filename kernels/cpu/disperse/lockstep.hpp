// One number for each of several starts, as a number of detail/math.hpp, so that the shared search
// runs on all of them at once.
//
// It is built on the compiler's own vectors, which take the instruction set of the function that
// they are inlined into. Highway's cannot pass through the search's plain templates.
#pragma once

#include "batchprox/detail/math.hpp"

namespace batchprox::cpu {

template <class T, int width>
struct alignas(width * sizeof(T)) Lockstep {
  using Scalar = T;
  using Raw [[gnu::vector_size(width * sizeof(T))]] = T;
  using Bits [[gnu::vector_size(width * sizeof(T))]] = detail::Bits<T>;

  struct alignas(sizeof(Bits)) Mask {
    Bits raw;

    BATCHPROX_HD explicit Mask(const Bits& bits) : raw(bits) {}
    BATCHPROX_HD Mask(const Mask& other) : raw(other.raw) {}
    Mask& operator=(const Mask&) = default;
    BATCHPROX_HD explicit Mask(bool all) : raw(Bits{} - all) {}
    BATCHPROX_HD friend Mask operator&&(Mask a, Mask b) { return Mask(a.raw & b.raw); }
    BATCHPROX_HD friend Mask operator||(Mask a, Mask b) { return Mask(a.raw | b.raw); }
    BATCHPROX_HD friend Mask operator!(Mask a) { return Mask(~a.raw); }
  };

  Raw raw;

  Lockstep() = default;
  // With its own copy constructor it is passed in memory, so that where nothing is inlined,
  // functions of different instruction sets still agree on how to call each other.
  BATCHPROX_HD Lockstep(const Lockstep& other) : raw(other.raw) {}
  Lockstep& operator=(const Lockstep&) = default;
  BATCHPROX_HD Lockstep(const Raw& vector) : raw(vector) {}
  BATCHPROX_HD Lockstep(T number) : raw(number - Raw{}) {}

  BATCHPROX_HD static Lockstep load(const T* from) {
    Lockstep loaded;
    memcpy(&loaded.raw, from, sizeof raw);
    return loaded;
  }
  BATCHPROX_HD void store(T* to) const { memcpy(to, &raw, sizeof raw); }

  BATCHPROX_HD friend Lockstep operator-(Lockstep a) { return -a.raw; }
  BATCHPROX_HD friend Lockstep operator+(Lockstep a, Lockstep b) { return a.raw + b.raw; }
  BATCHPROX_HD friend Lockstep operator-(Lockstep a, Lockstep b) { return a.raw - b.raw; }
  BATCHPROX_HD friend Lockstep operator*(Lockstep a, Lockstep b) { return a.raw * b.raw; }
  BATCHPROX_HD friend Lockstep operator/(Lockstep a, Lockstep b) { return a.raw / b.raw; }
  BATCHPROX_HD friend Mask operator<(Lockstep a, Lockstep b) { return Mask(a.raw < b.raw); }
  BATCHPROX_HD friend Mask operator>(Lockstep a, Lockstep b) { return Mask(a.raw > b.raw); }
  BATCHPROX_HD friend Mask operator<=(Lockstep a, Lockstep b) { return Mask(a.raw <= b.raw); }
  BATCHPROX_HD friend Mask operator>=(Lockstep a, Lockstep b) { return Mask(a.raw >= b.raw); }
  BATCHPROX_HD friend Mask operator==(Lockstep a, Lockstep b) { return Mask(a.raw == b.raw); }

  BATCHPROX_HD static Lockstep select(Mask mask, Lockstep yes, Lockstep no) {
    return Raw((mask.raw & Bits(yes.raw)) | (~mask.raw & Bits(no.raw)));
  }
  BATCHPROX_HD static Lockstep larger(Lockstep a, Lockstep b) { return select(a > b, a, b); }
  BATCHPROX_HD static Lockstep absolute(Lockstep a) { return larger(a, -a); }
  BATCHPROX_HD static Lockstep multiply_add(Lockstep a, Lockstep b, Lockstep c) {
    return a * b + c;
  }
};

}  // namespace batchprox::cpu
