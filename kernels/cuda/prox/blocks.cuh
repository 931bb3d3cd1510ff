// Blocks above dim 1: their norms, and their scaling within a tile.
#pragma once

#include "cuda/prox/tile.cuh"

namespace batchprox::cuda {

// Calls body(i) for i below `count`, each with a sub-team of `team` like `lanes`.
template <class Size, class Body>
__device__ __forceinline__ void deal(const Team& team, const Team& lanes, Size count, Body body) {
  const int shift = __ffs(lanes.size()) - 1;
#pragma unroll 1
  for (Size i = team.rank() >> shift; i < count; i += team.size() >> shift) body(i);
}

// Σ v² over a team, for `count` packs from fetch(i).
template <class T, class Size, class Fetch>
__device__ __forceinline__ T sum_of_squares(Team& lanes, Size count, Fetch fetch) {
  // Short runs, summed with compensation, keep the error from growing with the length.
  Size i = lanes.rank();
  const auto next_run = [&] {
    T run = 0;
#pragma unroll
    for (int k = 0; k < 4 && i < count; ++k, i += lanes.size()) {
      const auto pack = fetch(i);
      for (const T value : pack.at) run = std::fma(value, value, run);
    }
    return run;
  };
  CompensatedSum<T> sum{next_run()};
#pragma unroll 1
  while (i < count) sum.add(next_run());
  return lanes.sum(sum.total);
}

// A stored norm from its plain sum of squares. `value(i)` is read again only if that is out of
// range.
template <class T, class Size, class Value>
__device__ __forceinline__ T finish_norm(Team& lanes, T squares, Size dim, Value value) {
  if (is_accurate_square(squares)) return square_root(squares);
  const T scale = entry_scale(squares);
  CompensatedSum<T> sum;
#pragma unroll 1
  for (Size i = lanes.rank(); i < dim; i += lanes.size())
    sum.add((value(i) * scale) * (value(i) * scale));
  return rescued_norm(squares, lanes.sum(sum.total));
}

// Calls short_blocks(dim as a constant, first block, its values) for each four blocks of dim 2 to
// 4, which fill whole packs and go to one thread. The last four may reach past the tile, into
// padding. For longer blocks, calls long_block(lanes, block, its values, pack width, packs).
template <class T, class Short, class Long>
__device__ __forceinline__ void for_each_block(const Team& group, int block_lanes, int blocks,
                                               int dim, T* values, Short short_blocks,
                                               Long long_block) {
  const auto by_fours = [&](auto fixed) {
#pragma unroll 1
    for (int block = 4 * group.rank(); block < blocks; block += 4 * group.size())
      short_blocks(fixed, block, values + block * fixed);
  };
  if (dim == 2) return by_fours(std::integral_constant<int, 2>{});
  if (dim == 3) return by_fours(std::integral_constant<int, 3>{});
  if (dim == 4) return by_fours(std::integral_constant<int, 4>{});
  __builtin_assume(block_lanes <= 32);
  Team lanes(block_lanes);
  with_width(dim % 4 == 0, [&](auto width) {
    deal(group, lanes, blocks,
         [&](int block) { long_block(lanes, block, values + block * dim, width, dim / width); });
  });
}

// Whether each four blocks' norms lie together.
__device__ __forceinline__ bool are_packed(Rows rows) { return rows.pad % 4 == 0; }

template <class T>
__device__ __forceinline__ void measure_tile(const Team& group, const FusedLayout& layout,
                                             int blocks, int dim, T* values, T* norms) {
  const Rows rows = layout.by_blocks;
  const auto measure_four = [&](auto fixed, int first, const T* x) {
    const auto four = pack_at<4 * fixed>(x);
    Pack<T> squares{};
    Pack<T> roots;
#pragma unroll
    for (int i = 0; i < 4 * fixed; ++i)
      squares.at[i / fixed] = std::fma(four.at[i], four.at[i], squares.at[i / fixed]);
    for (int k = 0; k < 4; ++k) roots.at[k] = square_root(squares.at[k]);
    if (are_packed(rows)) {
      pack_at<4>(norms + rows.place_of(first)) = roots;
    } else {
      for (int k = 0; k < 4; ++k) norms[rows.place_of(first + k)] = roots.at[k];
    }

    const T least =
        smaller(smaller(squares.at[0], squares.at[1]), smaller(squares.at[2], squares.at[3]));
    const T total = squares.at[0] + squares.at[1] + squares.at[2] + squares.at[3];
    if (least >= Range<T>::least_square && total <= Range<T>::greatest_square) return;
    Team alone(1);
#pragma unroll 1
    for (int k = 0; k < min(4, blocks - first); ++k) {
      T sum = 0;
      for (int i = k * fixed; i < (k + 1) * fixed; ++i) sum = std::fma(x[i], x[i], sum);
      norms[rows.place_of(first + k)] =
          finish_norm(alone, sum, dim, [&](int i) { return x[k * fixed + i]; });
    }
  };
  for_each_block(group, layout.block_lanes, blocks, dim, values, measure_four,
                 [&](Team& lanes, int block, const T* x, auto width, int packs) {
                   const T squares = sum_of_squares<T>(
                       lanes, packs, [&](int i) { return pack_at<width>(x + i * width); });
                   const T norm = finish_norm(lanes, squares, dim, [&](int i) { return x[i]; });
                   if (lanes.rank() == 0) norms[rows.place_of(block)] = norm;
                 });
}

template <class T>
__device__ __forceinline__ void scale_tile(const Team& group, const FusedLayout& layout, Form form,
                                           int blocks, int dim, T* values, const T* factors) {
  const Rows rows = layout.by_blocks;
  // Only a subtraction leaves a factor small enough to be folded.
  const auto times = [&](T factor, T value) {
    return form.effect == Effect::cap ? value * factor : Multiplier<T>(factor)(value);
  };
  const auto scale_four = [&](auto fixed, int first, T* x) {
    Pack<T> own;
    if (are_packed(rows)) {
      own = pack_at<4>(factors + rows.place_of(first));
    } else {
      for (int k = 0; k < 4; ++k) own.at[k] = factors[rows.place_of(first + k)];
    }
    auto four = pack_at<4 * fixed>(x);
#pragma unroll
    for (int i = 0; i < 4 * fixed; ++i) four.at[i] = times(own.at[i / fixed], four.at[i]);
    pack_at<4 * fixed>(x) = four;
  };
  for_each_block(group, layout.block_lanes, blocks, dim, values, scale_four,
                 [&](Team& lanes, int block, T* x, auto width, int packs) {
                   const T factor = factors[rows.place_of(block)];
#pragma unroll 1
                   for (int i = lanes.rank(); i < packs; i += lanes.size()) {
                     auto pack = pack_at<width>(x + i * width);
                     for (T& value : pack.at) value = times(factor, value);
                     pack_at<width>(x + i * width) = pack;
                   }
                 });
}

}  // namespace batchprox::cuda
