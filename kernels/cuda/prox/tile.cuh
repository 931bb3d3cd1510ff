// A part of a batch in shared memory: whole problems, or a segment of a long one.
#pragma once

#include "cuda/prox/blocks.cuh"

namespace batchprox::cuda {

// Which part. A segment has one row, and may be a piece of one block.
struct Window {
  Index problem;      // of the first row
  Index first_block;  // of that problem, in the batch
  Index skipped_blocks;
  Index skipped_values;
  int rows;
  int blocks;  // in a row
  int dim;
};

template <class T>
struct Tile {
  const Batch<T>& batch;
  const TileLayout& layout;
  const LockStepTeam& owners;
  T* memory;
  Window window;

  // The calling thread's tile among those of its thread block.
  [[nodiscard]] __device__ static int number(const TileLayout& layout) {
    return layout.owners > 32 ? 0 : threadIdx.x >> (__ffs(layout.owners) - 1);
  }
  [[nodiscard]] __device__ static T* memory_of(const TileLayout& layout) {
    extern __shared__ __align__(16) unsigned char shared[];
    return reinterpret_cast<T*>(shared) + number(layout) * layout.size;
  }

  [[nodiscard]] __device__ TileBlocks<T> blocks() const {
    return {owners, layout, memory, window.rows * window.blocks, window.dim};
  }

  // Reads every array that the layout lists.
  __device__ __forceinline__ void load() const {
    BATCHPROX_ASSERT(window.rows <= layout.rows && window.blocks <= layout.pitch);
#pragma unroll 1
    for (int i = 0; i < layout.source_count; ++i) {
      const Source& source = layout.sources[i];
      const Copy<T> copy = copy_of(source);
      if (source.less_center) owners.sync();
      if (source.array != nullptr) {
        copy.load(owners);
      } else {
#pragma unroll 1
        for (int k = owners.rank(); k < copy.count; k += owners.size())
          copy.tile[copy.map.place_of(k)] = 0;
      }
    }
    owners.sync();
  }

  // Writes the values at `place` to `array`, and flags the problems whose results overflow.
  __device__ __forceinline__ void store(void* array, int place, bool plus_center) const {
    const Copy<T> copy = copy_of({array, batch.storage, place, true, false, plus_center});
    const T limit = overflow_limit<T>(batch.storage);
    if (copy.store(owners, batch.watch_overflow) < limit) return;
    if (window.rows == 1) return flag_overflow(window.problem);
#pragma unroll 1
    for (int i = 0; i < copy.count; ++i) {
      const int row = copy.map.row_of(i);
      const int at = copy.map.place_of(i);
      const T center = plus_center ? copy.center[at - row * copy.center_pitch] : T{0};
      if (std::abs(copy.tile[at] + center) >= limit) flag_overflow(window.problem + row);
    }
  }

 private:
  [[nodiscard]] __device__ __forceinline__ Copy<T> copy_of(const Source& source) const {
    const int length = source.per_value ? window.blocks * window.dim : window.blocks;
    const Index start = source.shared ? 0 : window.first_block;
    const Index first = source.per_value ? start * batch.dim + window.skipped_values
                                         : start + window.skipped_blocks;
    RowMap map = source.per_value ? layout.by_values : layout.by_blocks;
    if (source.shared) map = {};
    const bool one_center = source.less_center && batch.center.shared && layout.rows > 1;
    return {Copy<T>::element(source.array, source.storage, first),
            source.storage,
            memory + source.place,
            source.shared ? min(window.rows, 1) * length : window.rows * length,
            length,
            map,
            memory + layout.center,
            source.less_center,
            one_center ? length + map.pad : 0};
  }

  // The status of a faulty problem stands.
  __device__ void flag_overflow(Index problem) const {
    atomicCAS(reinterpret_cast<int*>(batch.status + problem), static_cast<int>(Status::ok),
              static_cast<int>(Status::overflow));
  }
};

}  // namespace batchprox::cuda
