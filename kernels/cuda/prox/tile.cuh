// A part of a batch in shared memory: whole problems, or a segment of a long one.
#pragma once

#include "cuda/prox/blocks.cuh"

namespace batchprox::cuda {

// Which part. A segment has one row, and may be a piece of one block.
struct Window {
  Index problem;      // of the first row
  Index first_block;  // of that problem, in the batch
  Index skipped_blocks;
  Index skipped_values;  // of a block in pieces
  int rows;
  int blocks;  // in a row
  int dim;
};

template <class T>
struct Tile {
  const Batch<T>& batch;
  const TileLayout& layout;
  Window window;
  SharedArray<T> memory = memory_of(layout);

  // The calling thread's tile among those of its thread block.
  [[nodiscard]] __device__ static int number(const TileLayout& layout) {
    return thread_number() >> layout.owner_shift;
  }
  [[nodiscard]] __device__ static SharedArray<T> memory_of(const TileLayout& layout) {
    return SharedArray<T>{shared_address(shared_memory())} + number(layout) * layout.size;
  }

  [[nodiscard]] __device__ LockStepTeam owners() const {
    return LockStepTeam(layout.owners, nullptr, thread_number());
  }
  __device__ void sync() const { owners().sync(); }

  [[nodiscard]] __device__ TileBlocks<T> blocks() const {
    return {owners(), layout, memory, window.rows * window.blocks, window.dim};
  }

  // Leaves x about its centre.
  __device__ __forceinline__ void load() const {
    BATCHPROX_ASSERT(window.rows <= layout.rows && window.blocks <= layout.blocks);
#pragma unroll 1
    for (int i = 0; i < layout.input_count; ++i) copy_of(layout.inputs[i]).load(owners());
    // Forward mode may leave out the tangent of x.
    if (layout.zero_direction) {
#pragma unroll 1
      for (int i = owners().rank(); i < layout.values_size; i += layout.owners)
        memory.set(layout.direction + i, T{0});
    }
    await_copies();
    sync();
    if (layout.center != absent) shift(-1);
  }

  // Writes the output, and flags the problems whose results overflow.
  __device__ __forceinline__ void store() const {
    const Transfer& output = layout.output;
    if (output.array == nullptr) return;
    if (layout.adds_center) shift(1);
    const Copy<T> copy = copy_of(output);
    const T largest = copy.store(owners(), batch.watch_overflow);
    if (!batch.watch_overflow) return;
    const T limit = overflow_limit<T>(batch.storage);
    if (largest < limit) return;
    if (window.rows == 1) return flag_overflow(window.problem);
#pragma unroll 1
    for (int i = 0; i < copy.count; ++i) {
      if (std::abs(copy.tile[output.map.place_of(i)]) >= limit)
        flag_overflow(window.problem + output.map.row_of(i));
    }
  }

 private:
  // Adds `sign` times the centre to x, and to the padding between its rows.
  __device__ __forceinline__ void shift(T sign) const {
    const int length = window.blocks * window.dim;
    const int end = window.rows * (length + layout.by_values.pad) - layout.by_values.pad;
    constexpr int width = pack_width<T>;
#pragma unroll 2
    for (int i = owners().rank() * width; i < end; i += layout.owners * width) {
      const SharedArray<T> own = memory + i;
      const SharedArray<T> from{stepped((own + layout.center).address, layout.to_center.row_of(i),
                                        layout.to_center.pad * static_cast<int>(sizeof(T)))};
      const Pack<T, width> center = from.template pack<width>(0);
      Pack<T, width> x = own.template pack<width>(0);
      for (int k = 0; k < width; ++k) x.at[k] = multiply_add(sign, center.at[k], x.at[k]);
      own.set(0, x);
    }
    sync();
  }

  [[nodiscard]] __device__ __forceinline__ Copy<T> copy_of(const Transfer& transfer) const {
    const int length = transfer.per_value ? window.blocks * window.dim : window.blocks;
    const Index block = (transfer.shared ? 0 : window.first_block) + window.skipped_blocks;
    const Index skipped = transfer.per_value ? window.skipped_values * transfer.element_bytes : 0;
    return {static_cast<const char*>(transfer.array) + block * transfer.block_bytes + skipped,
            memory + transfer.place, min(window.rows, transfer.rows) * length, transfer};
  }

  // The status of a faulty problem stands.
  __device__ void flag_overflow(Index problem) const {
    atomicCAS(reinterpret_cast<int*>(batch.status + problem), static_cast<int>(Status::ok),
              static_cast<int>(Status::overflow));
  }
};

}  // namespace batchprox::cuda
