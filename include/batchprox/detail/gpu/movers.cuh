// The ways between global memory and a tile: in packs, by strides, or through iterators. All of a
// thread block's threads take part. Each issues several loads before it waits for the first.
#pragma once

#include <cuda_pipeline_primitives.h>

#include "batchprox/detail/gpu/plan.hpp"
#include "batchprox/teams.cuh"

namespace batchprox::detail::gpu {

template <class T>
__device__ __forceinline__ T* shared_memory() {
  extern __shared__ Pack<std::byte, 16> dynamic_shared_memory[];
  return reinterpret_cast<T*>(dynamic_shared_memory);
}

// The part of one array that a tile holds.
template <class T>
struct Transfer {
  int place;    // in the tile
  Index first;  // as a contiguous array counts
  int count;
  Pitch pitch;

  [[nodiscard]] __device__ T* at(int i) const {
    return shared_memory<T>() + (place + i + pitch.length.quotient(i) * pitch.padding);
  }
};

// From compute capability 8.0, data that need no conversion go to shared memory without waiting in
// registers. The loads of all of a tile's arrays then overlap.
template <class T, class Stored>
inline constexpr bool copies_async =
#if defined(__CUDA_ARCH__) && __CUDA_ARCH__ >= 800
    std::is_same_v<T, Stored>;
#else
    false;
#endif

__device__ __forceinline__ void await_loads() {
  __pipeline_commit();
  __pipeline_wait_prior(0);
}

// A warp calls finish(i, start(i)) for `in_flight` numbers in each lane, from `first` on. All
// starts come before the finishes, and no branch lies between them: those past the count repeat the
// last.
template <int in_flight, bool is_whole, class Start, class Finish>
__device__ __forceinline__ void take_turn(int first, int count, Start start, Finish finish) {
  first += static_cast<int>(threadIdx.x % warp_size);
  decltype(start(0)) started[in_flight];
#pragma unroll
  for (int k = 0; k < in_flight; ++k) {
    const int i = first + k * warp_size;
    started[k] = start(is_whole ? i : min(i, count - 1));
  }
#pragma unroll
  for (int k = 0; k < in_flight; ++k) {
    const int i = first + k * warp_size;
    if (is_whole || i < count) finish(i, started[k]);
  }
}

// The same for every i below `count`. With `whole_turns`, the turns that end before the count have
// their own code, which needs no tests.
template <int in_flight, bool whole_turns = false, class Start, class Finish>
__device__ __forceinline__ void in_turns(int count, Start start, Finish finish) {
  constexpr int turn = warp_size * in_flight;
  const int step = static_cast<int>(blockDim.x) * in_flight;
  int first = static_cast<int>(threadIdx.x / warp_size) * turn;
  if constexpr (whole_turns) {
#pragma unroll 1
    for (; first + turn <= count; first += step)
      take_turn<in_flight, true>(first, count, start, finish);
  }
#pragma unroll 1
  for (; first < count; first += step) take_turn<in_flight, false>(first, count, start, finish);
}

// A transfer's whole packs, and the few values before and after them.
template <class T>
struct Packs {
  static constexpr int width = pack_width<T>;

  __device__ explicit Packs(const Transfer<T>& transfer)
      : head(min(static_cast<int>(-transfer.first) & (width - 1), transfer.count)),
        count((transfer.count - head) / width),
        edge(static_cast<int>(threadIdx.x) +
             (static_cast<int>(threadIdx.x) < head ? 0 : count * width)) {}

  [[nodiscard]] __device__ Pack<T, width>& in_tile(const Transfer<T>& transfer, int i) const {
    return *reinterpret_cast<Pack<T, width>*>(transfer.at(head + i * width));
  }

  int head;
  int count;
  int edge;  // this thread's value outside the packs, if the transfer reaches that far
};

// Halves are converted two at a time.
template <class T, class Stored, class Words>
__device__ __forceinline__ auto widen_pack(const Words& words) {
  if constexpr (std::is_same_v<Stored, T>) {
    return words;
  } else {
    Pack<T, 4> wide;
    widen_pair<Stored>(words.x, wide.at[0], wide.at[1]);
    widen_pair<Stored>(words.y, wide.at[2], wide.at[3]);
    return wide;
  }
}

template <class Stored, class T, int width>
__device__ __forceinline__ Pack<Stored, width> narrow_pack(const Pack<T, width>& pack) {
  if constexpr (std::is_same_v<Stored, T>) {
    return pack;
  } else {
    return bit_cast<Pack<Stored, width>>(uint2{narrow_pair<Stored>(pack.at[0], pack.at[1]),
                                               narrow_pair<Stored>(pack.at[2], pack.at[3])});
  }
}

template <class T, class Stored>
__device__ __forceinline__ void load_packs(const Transfer<T>& transfer, const Stored* array) {
  constexpr int width = pack_width<T>;
  const Packs<T> packs(transfer);
  array += transfer.first;
  if constexpr (copies_async<T, Stored>) {
#pragma unroll 4
    for (int i = threadIdx.x; i < packs.count; i += blockDim.x)
      __pipeline_memcpy_async(&packs.in_tile(transfer, i), array + packs.head + i * width, 16);
    if (packs.edge < transfer.count)
      __pipeline_memcpy_async(transfer.at(packs.edge), array + packs.edge, sizeof(T));
  } else {
    const Stored edge = array[min(packs.edge, transfer.count - 1)];
    // Halves are loaded as words, or the compiler would take them apart at once, and so wait.
    using Words = std::conditional_t<sizeof(Stored) == 2, uint2, Pack<Stored, width>>;
    const auto* from = reinterpret_cast<const Words*>(array + packs.head);
    in_turns<8, true>(
        packs.count, [&](int i) { return from[i]; },
        [&](int i, const Words& pack) {
          packs.in_tile(transfer, i) = widen_pack<T, Stored>(pack);
        });
    if (packs.edge < transfer.count) *transfer.at(packs.edge) = widen(edge);
  }
}

template <class T, class Stored>
__device__ __forceinline__ void store_packs(const Transfer<T>& transfer, Stored* array) {
  constexpr int width = pack_width<T>;
  const Packs<T> packs(transfer);
  array += transfer.first;
  auto* to = reinterpret_cast<Pack<Stored, width>*>(array + packs.head);
  in_turns<4, true>(
      packs.count, [&](int i) { return packs.in_tile(transfer, i); },
      [&](int i, const Pack<T, width>& pack) { to[i] = narrow_pack<Stored>(pack); });
  if (packs.edge < transfer.count) array[packs.edge] = narrow<Stored>(*transfer.at(packs.edge));
}

struct Axis {
  int extent;
  int step;      // in the tile
  Index stride;  // in the array
};

// A transfer that takes a value at a time.
struct Strided {
  int place;
  Index origin;
  Axis axes[3];
};

// This thread's part of such a transfer, as three loops. The threads spread over the axes from the
// least stride up, so that a warp's accesses lie close together.
class Walk {
 public:
  __device__ explicit Walk(const Strided& transfer)
      : in_array_(transfer.origin),
        in_tile_(transfer.place),
        loops_{transfer.axes[0], transfer.axes[1], transfer.axes[2]} {
    sort([](const Axis& one, const Axis& other) { return one.stride > other.stride; });
    int thread = static_cast<int>(threadIdx.x);
    int bits_left = 31 - __clz(static_cast<int>(blockDim.x));
    const bool takes_part = thread >> bits_left == 0;
    for (Axis& axis : loops_) {
      const int bits = min(32 - __clz(axis.extent - 1), bits_left);
      const int first = thread & ((1 << bits) - 1);
      in_array_ += first * axis.stride;
      in_tile_ += first * axis.step;
      axis = {takes_part ? (axis.extent - first + (1 << bits) - 1) >> bits : 0, axis.step << bits,
              axis.stride << bits};
      thread >>= bits;
      bits_left -= bits;
    }
    sort([](const Axis& one, const Axis& other) { return one.extent < other.extent; });
  }

  // Calls body(the longest loop, its start in the array, its start in the tile) for each turn of
  // the other two.
  template <class Body>
  __device__ __forceinline__ void for_each_line(Body body) const {
#pragma unroll 1
    for (int k = 0; k < loops_[2].extent; ++k) {
#pragma unroll 1
      for (int j = 0; j < loops_[1].extent; ++j) {
        body(loops_[0], in_array_ + j * loops_[1].stride + k * loops_[2].stride,
             in_tile_ + j * loops_[1].step + k * loops_[2].step);
      }
    }
  }

 private:
  template <class Swaps>
  __device__ __forceinline__ void sort(Swaps swaps) {
    const auto order = [&](Axis& first, Axis& second) {
      if (!swaps(first, second)) return;
      const Axis earlier = first;
      first = second;
      second = earlier;
    };
    order(loops_[0], loops_[1]);
    order(loops_[1], loops_[2]);
    order(loops_[0], loops_[1]);
  }

  Index in_array_;
  int in_tile_;
  Axis loops_[3];
};

template <class T, class Stored>
__device__ __forceinline__ void load_line(T* to, const Stored* from, Axis line) {
  if constexpr (copies_async<T, Stored>) {
#pragma unroll 4
    for (int i = 0; i < line.extent; ++i, to += line.step, from += line.stride)
      __pipeline_memcpy_async(to, from, sizeof(T));
  } else {
    constexpr int in_flight = 8;
#pragma unroll 1
    for (int left = line.extent; left > 0; left -= in_flight, to += in_flight * line.step) {
      Stored values[in_flight];
      for (int k = 0; k < in_flight; ++k) {
        values[k] = *from;
        if (k + 1 < left) from += line.stride;
      }
      for (int k = 0; k < in_flight; ++k) {
        if (k < left) to[k * line.step] = widen(values[k]);
      }
    }
  }
}

// The library's arrays, of any stored type and any strides. Every kernel needs all of these loops,
// so they are compiled once, out of line.
struct Arrays {
  static constexpr bool are_iterators = false;

  template <class T>
  __device__ __noinline__ static void load(const void* array, Storage storage,
                                           Transfer<T> transfer) {
    __builtin_assume(__isGlobal(array));
    with_stored_type<T>(storage, [&]<class Stored>(Stored /*type*/) {
      load_packs(transfer, static_cast<const Stored*>(array));
    });
  }

  template <class T>
  __device__ __noinline__ static void store(void* array, Storage storage, Transfer<T> transfer) {
    __builtin_assume(__isGlobal(array));
    with_stored_type<T>(storage, [&]<class Stored>(Stored /*type*/) {
      store_packs(transfer, static_cast<Stored*>(array));
    });
  }

  template <class T>
  __device__ __noinline__ static void load(const void* array, Storage storage, Strided transfer) {
    __builtin_assume(__isGlobal(array));
    const Walk walk(transfer);
    with_stored_type<T>(storage, [&]<class Stored>(Stored /*type*/) {
      walk.for_each_line([&](Axis line, Index in_array, int in_tile) {
        load_line(shared_memory<T>() + in_tile, static_cast<const Stored*>(array) + in_array, line);
      });
    });
  }

  template <class T>
  __device__ __noinline__ static void store(void* array, Storage storage, Strided transfer) {
    __builtin_assume(__isGlobal(array));
    const Walk walk(transfer);
    with_stored_type<T>(storage, [&]<class Stored>(Stored /*type*/) {
      walk.for_each_line([&](Axis line, Index in_array, int in_tile) {
        Stored* __restrict__ to = static_cast<Stored*>(array) + in_array;
        const T* from = shared_memory<T>() + in_tile;
#pragma unroll 4
        for (int i = 0; i < line.extent; ++i, to += line.stride, from += line.step)
          *to = narrow<Stored>(*from);
      });
    });
  }

  template <class T>
  __device__ static void write(const Batch<T>& batch, void* array, Index i, T value) {
    store_as(batch.storage, array, i, value);
  }

  // Calls body with a function that reads x at a position, and with the centre.
  template <class T, class Body>
  __device__ __forceinline__ void with_input(const Batch<T>& batch, Body body) const {
    with_stored_type<T>(batch.storage, [&]<class Stored>(Stored /*type*/) {
      body([&](Index i) { return widen(static_cast<const Stored*>(batch.x)[i]); },
           static_cast<const Stored*>(batch.center.data));
    });
  }
};

// A user's iterators stand for x and y. Every other array is a contiguous one of T.
template <class In, class Out>
struct Iterators {
  static constexpr bool are_iterators = true;
  In in;
  Out out;

  template <class T>
  __device__ __forceinline__ void load(const void* array, Storage /*storage*/,
                                       Transfer<T> transfer) const {
    const auto load_from = [&](auto from) {
      in_turns<8>(
          transfer.count, [&](int i) { return static_cast<T>(from[transfer.first + i]); },
          [&](int i, T value) { *transfer.at(i) = value; });
    };
    array != nullptr ? load_from(static_cast<const T*>(array)) : load_from(in);
  }

  template <class T>
  __device__ __forceinline__ void store(void* array, Storage /*storage*/,
                                        Transfer<T> transfer) const {
    const auto store_to = [&](auto to) {
      in_turns<4>(
          transfer.count, [&](int i) { return *transfer.at(i); },
          [&](int i, T value) { to[transfer.first + i] = value; });
    };
    array != nullptr ? store_to(static_cast<T*>(array)) : store_to(out);
  }

  template <class T>
  __device__ void write(const Batch<T>& /*batch*/, void* array, Index i, T value) const {
    if (array != nullptr) {
      static_cast<T*>(array)[i] = value;
    } else {
      Out{out}[i] = value;
    }
  }

  template <class T, class Body>
  __device__ __forceinline__ void with_input(const Batch<T>& batch, Body body) const {
    const auto read_from = [&](auto from) {
      body([&](Index i) { return static_cast<T>(from[i]); },
           static_cast<const T*>(batch.center.data));
    };
    batch.x != nullptr ? read_from(static_cast<const T*>(batch.x)) : read_from(in);
  }
};

}  // namespace batchprox::detail::gpu
