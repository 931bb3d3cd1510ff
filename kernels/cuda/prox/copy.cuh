// Copies between global memory and a tile. They convert the stored type, so that all other code
// sees only T, aligned, whatever the caller's arrays were.
#pragma once

#include "cuda/prox/layout.hpp"
#include "cuda/prox/memory.cuh"

namespace batchprox::cuda {

// The library's kernels keep every warp together, however many teams it holds.
using LockStepTeam = BasicTeam<true>;

// threadIdx.x, read anew. What follows from it is cheap, and would else be computed once before a
// kernel's outer loop and take up registers all through the search.
__device__ __forceinline__ unsigned thread_number() {
  unsigned thread = 0;
  asm volatile("mov.u32 %0, %%tid.x;" : "=r"(thread));
  return thread;
}

template <int value>
using Constant = std::integral_constant<int, value>;

// Calls body with `value`, which is from 1 to `most`, as a Constant.
template <int most, class Body>
__device__ __forceinline__ auto with_constant(int value, Body body) {
  if constexpr (most > 1) {
    if (value != most) return with_constant<most - 1>(value, body);
  }
  return body(Constant<most>{});
}

template <class Stored, int width>
__device__ __forceinline__ Pack<Real<Stored>, width> widened(Words<width * sizeof(Stored)> words) {
  if constexpr (sizeof(Stored) > 2) {
    return pack_of<Stored, width>(words);
  } else if constexpr (width == 1) {
    float wide[2];
    widen_pair<Stored>(words.at[0], wide[0], wide[1]);
    return {{wide[0]}};
  } else {
    Pack<float, width> wide;
    for (int k = 0; k < width; k += 2)
      widen_pair<Stored>(words.at[k / 2], wide.at[k], wide.at[k + 1]);
    return wide;
  }
}

template <class Stored, int width>
__device__ __forceinline__ Words<width * sizeof(Stored)> narrowed(Pack<Real<Stored>, width> wide) {
  if constexpr (sizeof(Stored) > 2) {
    return words_of(wide);
  } else if constexpr (width == 1) {
    return {{narrow_pair<Stored>(wide.at[0], 0)}};
  } else {
    Words<2 * width> words;
    for (int k = 0; k < width; k += 2)
      words.at[k / 2] = narrow_pair<Stored>(wide.at[k], wide.at[k + 1]);
    return words;
  }
}

// `count` elements of one array.
template <class T>
struct Copy {
  const char* global;
  SharedArray<T> tile;
  int count;
  const Transfer& transfer;

  // It may only start the copy: see `await_copies`.
  __device__ __forceinline__ void load(const LockStepTeam& owners) const {
    if constexpr (copies_asynchronously) {
      if (transfer.storage == Storage::native) return start_loading(owners);
    }
    for_each_chunk<Depth::deep>(owners, [&]<class Chunk>(const Chunk& chunk) {
      Pack<T, Chunk::width> packs[Chunk::depth];
      with_stored_type<T>(transfer.storage, [&]<class Stored>(Stored /*type*/) {
        constexpr int bytes = Chunk::width * sizeof(Stored);
        const char* const from = global + static_cast<unsigned>(chunk.first) * sizeof(Stored);
        Words<bytes> words[Chunk::depth];
        for_each_constant<Chunk::depth>([&]<int k>(Constant<k> /*pack*/) {
          words[k] = load_if<bytes, k * Chunk::lanes * bytes>(from, chunk.left, k * Chunk::stride);
        });
#pragma unroll
        for (int k = 0; k < Chunk::depth; ++k) packs[k] = widened<Stored, Chunk::width>(words[k]);
      });
      for_each_place(chunk, [&]<int k>(Constant<k> /*pack*/, SharedAddress to) {
        store_if<k * Chunk::stride * sizeof(T)>(to, chunk.left, k * Chunk::stride,
                                                words_of(packs[k]));
      });
    });
  }

  // If asked to `watch`, returns the largest size that this thread wrote.
  [[nodiscard]] __device__ __forceinline__ T store(const LockStepTeam& owners, bool watch) const {
    T largest = 0;
    for_each_chunk<Depth::shallow>(owners, [&]<class Chunk>(const Chunk& chunk) {
      Pack<T, Chunk::width> packs[Chunk::depth];
      for_each_place(chunk, [&]<int k>(Constant<k> /*pack*/, SharedAddress from) {
        packs[k] = pack_of<T, Chunk::width>(
            load_if<Chunk::width * sizeof(T), k * Chunk::stride * sizeof(T)>(from, chunk.left,
                                                                             k * Chunk::stride));
      });
      if (watch) {
#pragma unroll
        for (int k = 0; k < Chunk::depth * Chunk::width; ++k)
          largest = larger(largest, std::abs(packs[k / Chunk::width].at[k % Chunk::width]));
      }
      with_stored_type<T>(transfer.storage, [&]<class Stored>(Stored /*type*/) {
        const char* const to = global + static_cast<unsigned>(chunk.first) * sizeof(Stored);
        for_each_constant<Chunk::depth>([&]<int k>(Constant<k> /*pack*/) {
          store_if<k * Chunk::stride * sizeof(Stored)>(to, chunk.left, k * Chunk::stride,
                                                       narrowed<Stored>(packs[k]));
        });
      });
    });
    return largest;
  }

 private:
  // A thread's part of a chunk: `depth` packs, so that as many loads are in flight. Neighbouring
  // lanes have neighbouring packs, and a thread's own lie at constant offsets.
  template <int its_lanes, int its_width, int its_depth, class Left = int>
  struct ChunkOf {
    static constexpr int lanes = its_lanes;
    static constexpr int width = its_width;
    static constexpr int depth = its_depth;
    static constexpr int stride = lanes * width;
    int first;
    Left left;  // elements from `first` on
  };

  // A load into registers must be deep, to cover the memory's latency. Other copies do not wait for
  // memory, and waste less of a shallow chunk at the array's end.
  enum class Depth { shallow, deep };

  __device__ __forceinline__ void start_loading(const LockStepTeam& owners) const {
    for_each_chunk<Depth::shallow>(owners, [&]<class Chunk>(const Chunk& chunk) {
      const char* const from = global + static_cast<unsigned>(chunk.first) * sizeof(T);
      for_each_place(chunk, [&]<int k>(Constant<k> /*pack*/, SharedAddress to) {
        start_copy_if<Chunk::width * sizeof(T), k * Chunk::stride * sizeof(T), k * Chunk::stride>(
            to, from, chunk.left);
      });
    });
  }

  template <Depth depth, class Body>
  __device__ __forceinline__ void for_each_chunk(const LockStepTeam& owners, Body body) const {
    constexpr int singles = depth == Depth::deep ? 4 * pack_width<T> : 8;
    const auto cover = [&]<class Chunk>(Chunk /*type*/) {
      const auto rank = static_cast<unsigned>(owners.rank());
      int first =
          rank / Chunk::lanes * Chunk::stride * Chunk::depth + rank % Chunk::lanes * Chunk::width;
      const int step = owners.size() * Chunk::width * Chunk::depth;
      // Single elements are so many that a test for each would show, so whole chunks have none.
      if constexpr (Chunk::lanes == 32 && Chunk::width == 1 && depth == Depth::shallow) {
#pragma unroll 1
        for (; (first & -32) + 32 * singles <= count; first += step)
          body(ChunkOf<32, 1, Chunk::depth, Plenty>{first, {}});
      }
#pragma unroll 1
      for (; first < count; first += step) body(Chunk{first, count - first});
    };
    const auto address = static_cast<unsigned>(reinterpret_cast<std::uintptr_t>(global));
    if (owners.size() < 32) {
      cover(ChunkOf<policy::cuda::ragged_lanes, 1, singles>{});
    } else if (((address & transfer.alignment_mask) | (count & (pack_width<T> - 1))) == 0 &&
               transfer.rows_are_packs) {
      cover(ChunkOf<32, pack_width<T>, 8>{});
    } else {
      cover(ChunkOf<32, 1, singles>{});
    }
  }

  // Calls body(k, address) for each pack, with its row's padding added. The pack's constant offset
  // is left to the instruction.
  template <class Chunk, class Body>
  __device__ __forceinline__ void for_each_place(const Chunk& chunk, Body body) const {
    const int pad = transfer.map.pad;
    SharedAddress places[Chunk::depth];
#pragma unroll
    for (SharedAddress& place : places) place = (tile + chunk.first).address;
    // Only a warp's tile has several rows.
    if (Chunk::lanes == 32 && pad != 0) {
#pragma unroll
      for (int k = 0; k < Chunk::depth; ++k)
        places[k] += transfer.map.row_of(chunk.first, k * Chunk::stride) * (pad * sizeof(T));
    }
    for_each_constant<Chunk::depth>([&](auto k) { body(k, places[k]); });
  }
};

}  // namespace batchprox::cuda
