// Packs of floats, moved between registers and an array of any stored type, in global memory or
// on a Stage.
#pragma once

#include "cuda/prox/own_packs.cuh"

namespace batchprox::cuda {

using FloatPack = Pack<float, pack_width<float>>;

// array + step·i, in one instruction.
template <class Stored>
__device__ __forceinline__ Stored* advanced(Stored* array, int i, int step = 1) {
  asm("mad.wide.s32 %0, %1, %2, %0;" : "+l"(array) : "r"(i), "r"(step * int{sizeof(Stored)}));
  return array;
}

// A pack as it is stored. An aligned one moves in one instruction, and another in one for each
// element.
template <class Stored, bool aligned>
class StoredPack {
 public:
  // Of the elements from `start`, only those before `end` are read, and the others are 0. An
  // aligned pack is all or none.
  template <class End = Plenty>
  __device__ __forceinline__ StoredPack(const Stored* from, End end = {}, int start = 0) {
    for_each_constant<parts>(
        [&](auto k) { parts_[k] = load_if<bytes, k * bytes>(from, end, start + k); });
  }
  __device__ __forceinline__ explicit StoredPack(const FloatPack& pack) {
    for (int k = 0; k < parts; ++k) {
      Pack<float, elements> part;
      for (int i = 0; i < elements; ++i) part.at[i] = pack.at[k + i];
      parts_[k] = narrowed<Stored>(part);
    }
  }

  [[nodiscard]] __device__ __forceinline__ FloatPack floats() const {
    FloatPack pack;
    for (int k = 0; k < parts; ++k) {
      const Pack<float, elements> part = widened<Stored, elements>(parts_[k]);
      for (int i = 0; i < elements; ++i) pack.at[k + i] = part.at[i];
    }
    return pack;
  }
  template <class Valid = Plenty>
  __device__ __forceinline__ void store(Stored* to, Valid valid = {}) const {
    for_each_constant<parts>([&](auto k) { store_if<k * bytes>(to, valid, k, parts_[k]); });
  }

 private:
  static constexpr int elements = aligned ? pack_width<float> : 1;  // in a part
  static constexpr int parts = pack_width<float> / elements;
  static constexpr int bytes = elements * sizeof(Stored);

  Words<bytes> parts_[parts];
};

template <class Stored>
__device__ __forceinline__ FloatPack load_pack(const Stored* from, bool aligned) {
  return aligned ? StoredPack<Stored, true>(from).floats()
                 : StoredPack<Stored, false>(from).floats();
}

// Loads a thread's packs from j on. `second` is where its pack 1 lies. They are widened on the way
// back, so that every load is in flight before the first is awaited.
template <bool aligned, int j, class Stored, class Own>
__device__ __forceinline__ void load_whole_packs(const Stored* second, const Own& own,
                                                 FloatPack* packs) {
  if constexpr (j < Own::capacity) {
    if (!own.has_pack(j)) return;
    const StoredPack<Stored, aligned> pack(j == 1 ? second : advanced(second, own.stride(), j - 1));
    load_whole_packs<aligned, j + 1>(second, own, packs);
    packs[j] = pack.floats();
  }
}

// Loads a thread's packs of a row. `Own` is an OwnPacks.
template <class Stored, class Own>
__device__ __forceinline__ void load_own_packs(const Stored* row, bool aligned, const Own& own,
                                               FloatPack* packs) {
  const auto load = [&](auto is_aligned) {
    const StoredPack<Stored, is_aligned> last(Own::capacity > 1 ? advanced(row, own.start(0)) : row,
                                              own.valid());
    load_whole_packs<is_aligned, 1>(advanced(row, own.start(1)), own, packs);
    packs[0] = last.floats();
  };
  aligned ? load(std::true_type{}) : load(std::false_type{});
}

// Takes those of another row from them. Few are loaded at a time, so that row should be in the
// cache.
template <class Stored, class Own>
__device__ __forceinline__ void subtract_own_packs(const Stored* row, bool aligned, const Own& own,
                                                   FloatPack* packs) {
  const auto subtract = [&](auto is_aligned) {
    using Other = StoredPack<Stored, is_aligned>;
    own.for_each([&](int j) {
      const Stored* const from = advanced(row, own.start(j));
      const FloatPack other = (j > 0 ? Other(from) : Other(from, own.valid())).floats();
      for (int k = 0; k < Own::width; ++k) packs[j].at[k] -= other.at[k];
    });
  };
  aligned ? subtract(std::true_type{}) : subtract(std::false_type{});
}

}  // namespace batchprox::cuda
