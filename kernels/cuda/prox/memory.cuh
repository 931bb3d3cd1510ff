// Loads and stores that are never split or branched around. Left to itself, the compiler splits
// some packs into scalars, and puts a branch around every access that has a condition.
#pragma once

#include <utility>

#include "batchprox/teams.cuh"

namespace batchprox::cuda {

// The bits of 2, 4, 8 or 16 bytes.
template <int bytes>
struct Words {
  unsigned at[bytes < 4 ? 1 : bytes / 4];
};

// An address in shared memory.
using SharedAddress = unsigned;

// address + steps·bytes in one instruction, which leaves the busier adder free.
__device__ __forceinline__ SharedAddress stepped(SharedAddress address, int steps, int bytes) {
  asm("mad.lo.s32 %0, %1, %2, %0;" : "+r"(address) : "r"(steps), "r"(bytes));
  return address;
}

// Calls body(k) for k below `count`, with k as a type, so that it can be an instruction's constant.
template <int count, class Body>
__device__ __forceinline__ void for_each_constant(Body body) {
  [&]<int... k>(std::integer_sequence<int, k...>) {
    (body(std::integral_constant<int, k>{}), ...);
  }(std::make_integer_sequence<int, count>{});
}

// An asm's operands are numbered, and the words are from one to four of them. So each macro is
// given the text around the instruction for each of the three cases, and the operands after the
// words.
#define BATCHPROX_LOAD(access, text, ...)                                      \
  Words<bytes> words{};                                                        \
  unsigned* const w = words.at;                                                \
  if constexpr (bytes == 2) {                                                  \
    asm volatile(text(".u16", "%0", 1, 2, 3, 4) : access(w[0]) : __VA_ARGS__); \
  } else if constexpr (bytes == 4) {                                           \
    asm volatile(text(".b32", "%0", 1, 2, 3, 4) : access(w[0]) : __VA_ARGS__); \
  } else if constexpr (bytes == 8) {                                           \
    asm volatile(text(".v2.b32", "{%0, %1}", 2, 3, 4, 5)                       \
                 : access(w[0]), access(w[1])                                  \
                 : __VA_ARGS__);                                               \
  } else {                                                                     \
    asm volatile(text(".v4.b32", "{%0, %1, %2, %3}", 4, 5, 6, 7)               \
                 : access(w[0]), access(w[1]), access(w[2]), access(w[3])      \
                 : __VA_ARGS__);                                               \
  }                                                                            \
  return words

#define BATCHPROX_STORE(text, ...)                                                                 \
  const unsigned* const w = words.at;                                                              \
  if constexpr (bytes == 2) {                                                                      \
    asm volatile(text(".u16", "%0", 1, 2, 3, 4)::"r"(w[0]), __VA_ARGS__);                          \
  } else if constexpr (bytes == 4) {                                                               \
    asm volatile(text(".b32", "%0", 1, 2, 3, 4)::"r"(w[0]), __VA_ARGS__);                          \
  } else if constexpr (bytes == 8) {                                                               \
    asm volatile(text(".v2.b32", "{%0, %1}", 2, 3, 4, 5)::"r"(w[0]), "r"(w[1]), __VA_ARGS__);      \
  } else {                                                                                         \
    asm volatile(text(".v4.b32", "{%0, %1, %2, %3}", 4, 5, 6, 7)::"r"(w[0]), "r"(w[1]), "r"(w[2]), \
                 "r"(w[3]), __VA_ARGS__);                                                          \
  }

#define BATCHPROX_IF(left, position, instruction) \
  "{.reg .pred p; setp.gt.s32 p, %" #left ", %" #position "; @p " instruction ";}"
#define BATCHPROX_LOAD_ANY(type, data, a, b, c, d) \
  BATCHPROX_IF(c, d, "ld" type " " data ", [%" #a "+%" #b "]")
#define BATCHPROX_LOAD_SHARED(type, data, a, b, c, d) \
  BATCHPROX_IF(c, d, "ld.shared" type " " data ", [%" #a "+%" #b "]")
#define BATCHPROX_STORE_ANY(type, data, a, b, c, d) \
  BATCHPROX_IF(c, d, "st" type " [%" #a "+%" #b "], " data)
#define BATCHPROX_STORE_SHARED(type, data, a, b, c, d) \
  BATCHPROX_IF(c, d, "st.shared" type " [%" #a "+%" #b "], " data)

#define BATCHPROX_LOAD_ALWAYS(type, data, a, b, c, d) "ld" type " " data ", [%" #a "+%" #b "];"
#define BATCHPROX_LOAD_SHARED_ALWAYS(type, data, a, b, c, d) \
  "ld.shared" type " " data ", [%" #a "+%" #b "];"
#define BATCHPROX_STORE_ALWAYS(type, data, a, b, c, d) "st" type " [%" #a "+%" #b "], " data ";"

// These reach `offset` bytes past the address, but only if `left` is above `position`. A load that
// does not happen gives zeros. A pointer may lead to global or to shared memory.
template <int bytes, int offset>
__device__ __forceinline__ Words<bytes> load_if(const void* address, int left, int position) {
  BATCHPROX_LOAD("+r", BATCHPROX_LOAD_ANY, "l"(address), "n"(offset), "r"(left), "r"(position));
}
template <int bytes, int offset>
__device__ __forceinline__ Words<bytes> load_if(SharedAddress address, int left, int position) {
  BATCHPROX_LOAD("+r", BATCHPROX_LOAD_SHARED, "r"(address), "n"(offset), "r"(left), "r"(position));
}
template <int offset, int bytes>
__device__ __forceinline__ void store_if(const void* address, int left, int position,
                                         Words<bytes> words) {
  BATCHPROX_STORE(BATCHPROX_STORE_ANY, "l"(address), "n"(offset), "r"(left), "r"(position))
}
template <int offset, int bytes>
__device__ __forceinline__ void store_if(SharedAddress address, int left, int position,
                                         Words<bytes> words) {
  BATCHPROX_STORE(BATCHPROX_STORE_SHARED, "r"(address), "n"(offset), "r"(left), "r"(position))
}

// In place of `left`, this is above every position, and so spares the test.
struct Plenty {};

template <int bytes, int offset>
__device__ __forceinline__ Words<bytes> load_if(const void* address, Plenty /*left*/,
                                                int /*position*/) {
  BATCHPROX_LOAD("=r", BATCHPROX_LOAD_ALWAYS, "l"(address), "n"(offset));
}
template <int bytes, int offset>
__device__ __forceinline__ Words<bytes> load_if(SharedAddress address, Plenty /*left*/,
                                                int /*position*/) {
  BATCHPROX_LOAD("=r", BATCHPROX_LOAD_SHARED_ALWAYS, "r"(address), "n"(offset));
}
template <int offset, int bytes>
__device__ __forceinline__ void store_if(const void* address, Plenty /*left*/, int /*position*/,
                                         Words<bytes> words){
    BATCHPROX_STORE(BATCHPROX_STORE_ALWAYS, "l"(address), "n"(offset))}

// The launch's dynamic shared memory.
__device__ __forceinline__ char* shared_memory() {
  extern __shared__ __align__(16) char dynamic[];
  return dynamic;
}
__device__ __forceinline__ SharedAddress shared_address(const void* pointer) {
  return static_cast<SharedAddress>(__cvta_generic_to_shared(pointer));
}

// From compute capability 8.0, a copy to shared memory need not pass through registers, so any
// number of them can be in flight.
#if defined(__CUDA_ARCH__) && __CUDA_ARCH__ >= 800
inline constexpr bool copies_asynchronously = true;
#else
inline constexpr bool copies_asynchronously = false;
#endif

template <int bytes, int offset, int position, int to_offset = offset>
__device__ __forceinline__ void start_copy_if(SharedAddress to, const void* from, int left) {
  if constexpr (copies_asynchronously) {
    asm volatile(BATCHPROX_IF(3, 4, "cp.async.ca.shared.global [%0+%6], [%1+%2], %5")::"r"(to),
                 "l"(from), "n"(offset), "r"(left), "n"(position), "n"(bytes), "n"(to_offset));
  } else {
    store_if<to_offset>(to, left, position, load_if<bytes, offset>(from, left, position));
  }
}
template <int bytes, int offset, int position>
__device__ __forceinline__ void start_copy_if(SharedAddress to, const void* from, Plenty /*left*/) {
  asm volatile("cp.async.ca.shared.global [%0+%2], [%1+%2], %3;" ::"r"(to), "l"(from), "n"(offset),
               "n"(bytes));
}
// The copies between two of these calls must not write to the same place.
__device__ __forceinline__ void end_copy_group() {
  if constexpr (copies_asynchronously) asm volatile("cp.async.commit_group;");
}
// Waits for the copies that this thread has started.
__device__ __forceinline__ void await_copies() {
  if constexpr (copies_asynchronously) asm volatile("cp.async.wait_all;" ::: "memory");
}

#undef BATCHPROX_STORE_ALWAYS
#undef BATCHPROX_LOAD_SHARED_ALWAYS
#undef BATCHPROX_LOAD_ALWAYS
#undef BATCHPROX_STORE_SHARED
#undef BATCHPROX_STORE_ANY
#undef BATCHPROX_LOAD_SHARED
#undef BATCHPROX_LOAD_ANY
#undef BATCHPROX_IF
#undef BATCHPROX_STORE
#undef BATCHPROX_LOAD

template <class T, int width>
__device__ __forceinline__ Pack<T, width> pack_of(Words<width * sizeof(T)> words) {
  Pack<T, width> pack;
#pragma unroll
  for (int k = 0; k < width; ++k) {
    if constexpr (sizeof(T) == 4) {
      pack.at[k] = __uint_as_float(words.at[k]);
    } else {
      pack.at[k] = __hiloint2double(words.at[2 * k + 1], words.at[2 * k]);
    }
  }
  return pack;
}

template <class T, int width>
__device__ __forceinline__ Words<width * sizeof(T)> words_of(Pack<T, width> pack) {
  Words<width * sizeof(T)> words;
#pragma unroll
  for (int k = 0; k < width; ++k) {
    if constexpr (sizeof(T) == 4) {
      words.at[k] = __float_as_uint(pack.at[k]);
    } else {
      words.at[2 * k] = __double2loint(pack.at[k]);
      words.at[2 * k + 1] = __double2hiint(pack.at[k]);
    }
  }
  return words;
}

// An array in shared memory. Its accesses keep their order among themselves and with barriers.
template <class T>
struct SharedArray {
  SharedAddress address;

  [[nodiscard]] __device__ SharedArray operator+(int i) const {
    return {address + i * static_cast<unsigned>(sizeof(T))};
  }

  // A pack of one value, or of 16 bytes.
  template <int width>
  [[nodiscard]] __device__ __forceinline__ Pack<T, width> pack(int i) const {
    const SharedAddress from = (*this + i).address;
    BATCHPROX_ASSERT(from % (width * sizeof(T)) == 0);
    Pack<T, width> values;
    T* const v = values.at;
    if constexpr (sizeof(T) == 4 && width == 1) {
      asm volatile("ld.shared.f32 %0, [%1];" : "=f"(v[0]) : "r"(from));
    } else if constexpr (sizeof(T) == 4) {
      asm volatile("ld.shared.v4.f32 {%0, %1, %2, %3}, [%4];"
                   : "=f"(v[0]), "=f"(v[1]), "=f"(v[2]), "=f"(v[3])
                   : "r"(from));
    } else if constexpr (width == 1) {
      asm volatile("ld.shared.f64 %0, [%1];" : "=d"(v[0]) : "r"(from));
    } else {
      asm volatile("ld.shared.v2.f64 {%0, %1}, [%2];" : "=d"(v[0]), "=d"(v[1]) : "r"(from));
    }
    return values;
  }
  template <int width>
  __device__ __forceinline__ void set(int i, Pack<T, width> values) const {
    const SharedAddress to = (*this + i).address;
    BATCHPROX_ASSERT(to % (width * sizeof(T)) == 0);
    const T* const v = values.at;
    if constexpr (sizeof(T) == 4 && width == 1) {
      asm volatile("st.shared.f32 [%0], %1;" ::"r"(to), "f"(v[0]));
    } else if constexpr (sizeof(T) == 4) {
      asm volatile("st.shared.v4.f32 [%0], {%1, %2, %3, %4};" ::"r"(to), "f"(v[0]), "f"(v[1]),
                   "f"(v[2]), "f"(v[3]));
    } else if constexpr (width == 1) {
      asm volatile("st.shared.f64 [%0], %1;" ::"r"(to), "d"(v[0]));
    } else {
      asm volatile("st.shared.v2.f64 [%0], {%1, %2};" ::"r"(to), "d"(v[0]), "d"(v[1]));
    }
  }
  // From `end` on it reads nothing, and gives zeros.
  template <int width>
  [[nodiscard]] __device__ __forceinline__ Pack<T, width> pack_before(int end, int i) const {
    return pack_of<T, width>(load_if<width * sizeof(T), 0>((*this + i).address, end, i));
  }
  [[nodiscard]] __device__ __forceinline__ T operator[](int i) const { return pack<1>(i).at[0]; }
  __device__ __forceinline__ void set(int i, T value) const { set(i, Pack<T, 1>{{value}}); }
};

}  // namespace batchprox::cuda
