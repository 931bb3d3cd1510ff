// Copies between global memory and a tile. They convert the stored type and shift by the centre, so
// that all other code sees only T about 0, aligned, whatever the caller's arrays were.
#pragma once

#include "batchprox/teams.cuh"
#include "cuda/prox/layout.hpp"

namespace batchprox::cuda {

// The library's kernels keep every warp together, however many teams it holds.
using LockStepTeam = BasicTeam<true>;

template <int value>
using Constant = std::integral_constant<int, value>;

template <int width, class T>
__device__ __forceinline__ Pack<T, width>& pack_at(T* pointer) {
  BATCHPROX_ASSERT(reinterpret_cast<std::uintptr_t>(pointer) % alignof(Pack<T, width>) == 0);
  return *reinterpret_cast<Pack<T, width>*>(pointer);
}
template <int width, class T>
__device__ __forceinline__ Pack<T, width> pack_at(const T* pointer) {
  return pack_at<width>(const_cast<T*>(pointer));
}

// Halves move two to a word.
template <int width, class Stored>
__device__ __forceinline__ Pack<Real<Stored>, width> load_widened(const Stored* from) {
  Pack<Real<Stored>, width> wide;
  if constexpr (sizeof(Stored) == 2 && width > 1) {
    const auto words = pack_at<width / 2>(reinterpret_cast<const unsigned*>(from));
    for (int k = 0; k < width / 2; ++k)
      widen_pair<Stored>(words.at[k], wide.at[2 * k], wide.at[2 * k + 1]);
  } else {
    const auto stored = pack_at<width>(from);
    for (int k = 0; k < width; ++k) wide.at[k] = widen(stored.at[k]);
  }
  return wide;
}

template <int width, class Stored>
__device__ __forceinline__ void store_narrowed(Stored* to, Pack<Real<Stored>, width> wide) {
  if constexpr (sizeof(Stored) == 2 && width > 1) {
    Pack<unsigned, width / 2> words;
    for (int k = 0; k < width / 2; ++k)
      words.at[k] = narrow_pair<Stored>(wide.at[2 * k], wide.at[2 * k + 1]);
    pack_at<width / 2>(reinterpret_cast<unsigned*>(to)) = words;
  } else {
    Pack<Stored, width> stored;
    for (int k = 0; k < width; ++k) stored.at[k] = narrow<Stored>(wide.at[k]);
    pack_at<width>(to) = stored;
  }
}

// `count` elements of one array, in rows of `length`.
template <class T>
struct Copy {
  const void* global;  // its first element
  Storage storage;
  T* tile;
  int count;
  int length;
  RowMap map;
  const T* center;  // in the tile, laid out alike
  bool centred;
  int center_pitch;  // Not 0 if the rows share one centre: what a row adds to a place.

  [[nodiscard]] __device__ static const void* element(const void* array, Storage storage, Index i) {
    return static_cast<const char*>(array) + i * (storage == Storage::native ? sizeof(T) : 2);
  }

  __device__ __forceinline__ void load(const LockStepTeam& owners) const {
    for_each_chunk(owners, [&](auto width, auto depth, auto slot_of, auto /*exists*/) {
      Pack<T, width> packs[depth];
      with_stored_type<T>(storage, [&](auto stored) {
#pragma unroll
        for (int k = 0; k < depth; ++k)
          packs[k] =
              load_widened<width>(static_cast<const decltype(stored)*>(global) + slot_of(k).i);
      });
      if (centred) shift(packs, slot_of, T{-1});
#pragma unroll
      for (int k = 0; k < depth; ++k) pack_at<width>(tile + slot_of(k).place) = packs[k];
    });
  }

  // If asked to `watch`, returns the largest size that this thread wrote.
  [[nodiscard]] __device__ __forceinline__ T store(const LockStepTeam& owners, bool watch) const {
    T largest = 0;
    for_each_chunk(owners, [&](auto width, auto depth, auto slot_of, auto exists) {
      Pack<T, width> packs[depth];
#pragma unroll
      for (int k = 0; k < depth; ++k) packs[k] = pack_at<width>(tile + slot_of(k).place);
      if (centred) shift(packs, slot_of, T{1});
      if (watch) {
#pragma unroll
        for (int k = 0; k < depth * width; ++k)
          largest = larger(largest, std::abs(packs[k / width].at[k % width]));
      }
      with_stored_type<T>(storage, [&](auto stored) {
        auto* const to = static_cast<decltype(stored)*>(const_cast<void*>(global));
#pragma unroll
        for (int k = 0; k < depth; ++k) {
          if (!exists(k)) break;
          store_narrowed<width>(to + slot_of(k).i, packs[k]);
        }
      });
    });
    return largest;
  }

 private:
  // An element's index in global memory, and its places in the tile and in the centre.
  struct Slot {
    Index i;
    int place;
    int center_place;
  };

  template <int width, int depth, class SlotOf>
  __device__ __forceinline__ void shift(Pack<T, width> (&packs)[depth], SlotOf slot_of,
                                        T sign) const {
#pragma unroll
    for (int k = 0; k < depth; ++k) {
      const Pack<T, width> by = pack_at<width>(center + slot_of(k).center_place);
      for (int j = 0; j < width; ++j) packs[k].at[j] += sign * by.at[j];
    }
  }

  // Calls body(width, depth, slot_of, exists) until the array is covered. A call has `depth` packs
  // for this thread, so that as many loads are in flight.
  template <class Body>
  __device__ __forceinline__ void for_each_chunk(const LockStepTeam& owners, Body body) const {
    constexpr int wide = pack_width<T>;
    const bool contiguous = (map.pad | center_pitch) == 0;
    const unsigned alignment = wide * (storage == Storage::native ? sizeof(T) : 2);
    const auto address = static_cast<unsigned>(reinterpret_cast<std::uintptr_t>(global));
    if ((address & (alignment - 1)) == 0 && (contiguous ? count : length) % wide == 0) {
      cover(owners, contiguous, Constant<wide>{}, Constant<8>{}, body);
    } else {
      cover(owners, contiguous, Constant<1>{}, Constant<16>{}, body);
    }
  }

  template <int width, int depth, class Body>
  __device__ __forceinline__ void cover(const LockStepTeam& owners, bool contiguous,
                                        Constant<width> /*width*/, Constant<depth> /*depth*/,
                                        Body body) const {
    // A warp takes a whole chunk at constant offsets, with no arithmetic for each pack.
    constexpr int chunk = 32 * width * depth;
    const int whole = contiguous && owners.size() >= 32 ? count / chunk * chunk : 0;
#pragma unroll 1
    for (int first = owners.rank() / 32 * chunk + owners.rank() % 32 * width; first < whole;
         first += owners.size() * width * depth) {
      const auto slot_of = [&](int k) {
        return Slot{Index{first} + 32 * width * k, first + 32 * width * k, first + 32 * width * k};
      };
      body(Constant<width>{}, Constant<depth>{}, slot_of, [](int /*k*/) { return true; });
    }

    // Past the end a thread repeats the last pack, which is cheaper than a branch.
    const int stride = owners.size() * width;
#pragma unroll 1
    for (int first = whole + owners.rank() * width; first < count; first += stride * (depth / 2)) {
      const auto slot_of = [&](int k) {
        const int i = min(first + k * stride, count - width);
        const int row = map.row_of(i);
        return Slot{i, i + row * map.pad, i + row * (map.pad - center_pitch)};
      };
      body(Constant<width>{}, Constant<depth / 2>{}, slot_of,
           [&](int k) { return k == 0 || first + k * stride < count; });
    }
  }
};

}  // namespace batchprox::cuda
