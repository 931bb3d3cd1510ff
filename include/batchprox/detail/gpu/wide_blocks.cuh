// Wide blocks of problems that do not fit on chip. One launch takes their norms, the problems are
// solved on those as if they had dim 1, and another launch scales the blocks. A block that is wider
// than a tile is taken in pieces.
#pragma once

#include "batchprox/detail/gpu/tile.cuh"

namespace batchprox::detail::gpu {

template <class Call>
struct WideWork {
  using T = typename Call::T;

  Call call;
  TileLayout layout;
  Index pieces;             // of a block
  WideNumbers<T> measured;  // for each piece

  // A ragged batch counts as one problem here.
  [[nodiscard]] BATCHPROX_HD Index tiles_in_problem() const {
    return divide_up(call.batch.blocks, layout.capacity) * pieces;
  }
  [[nodiscard]] BATCHPROX_HD Index tiles() const {
    return tiles_in_problem() * (call.batch.offsets != nullptr ? 1 : call.batch.problems);
  }

  [[nodiscard]] __device__ Window window(Index tile) const {
    const Batch<T>& batch = call.batch;
    const Index problem = tile / tiles_in_problem();
    const Index skipped_blocks = tile % tiles_in_problem() / pieces * layout.capacity;
    const Index skipped_values = tile % pieces * piece_values<T>;
    return {problem,
            problem * batch.blocks,
            1,
            static_cast<int>(smaller<Index>(layout.capacity, batch.blocks - skipped_blocks)),
            static_cast<int>(smaller<Index>(piece_values<T>, batch.dim - skipped_values)),
            skipped_blocks,
            skipped_values};
  }
};

template <class Call>
__global__ void __launch_bounds__(warp_size, 16)
    pass_over_wide_blocks(const __grid_constant__ WideWork<Call> work, bool measures) {
#pragma unroll 1
  for (Index i = blockIdx.x; i < work.tiles(); i += gridDim.x) {
    const Tile<Call> tile(work.call, work.layout, work.window(i));
    tile.load();
    if (!measures) {
      tile.scale();
      tile.store();
      continue;
    }
    tile.measure();
    const Window& window = tile.window;
    const Index first =
        (window.first_block + window.skipped_blocks) * work.pieces + i % work.pieces;
    for (int k = static_cast<int>(threadIdx.x); k < window.blocks; k += warp_size) {
      work.measured.norms[first + k] = tile[Part::magnitudes][k];
      if (work.call.has_direction()) work.measured.along[first + k] = tile[Part::along][k];
    }
    __syncwarp();
  }
}

// A piece's part along its own unit vector counts by its share of the block's norm.
template <class T>
__global__ void join_pieces(WideNumbers<T> measured, WideNumbers<T> joined, Index blocks,
                            Index pieces) {
  for (Index block = Index{blockIdx.x} * blockDim.x + threadIdx.x; block < blocks;
       block += Index{gridDim.x} * blockDim.x) {
    const T* const norms = measured.norms + block * pieces;
    const T norm = joined.norms[block] = joined_norm(norms, pieces);
    if (joined.along == nullptr) continue;
    const Normaliser<T> unit(norm);
    CompensatedSum<T> along;
    for (Index i = 0; i < pieces; ++i)
      along.add(times(unfold_norm(norms[i], unit.gain) * unit.inverse,
                      measured.along[block * pieces + i]));
    joined.along[block] = along.total;
  }
}

}  // namespace batchprox::detail::gpu
