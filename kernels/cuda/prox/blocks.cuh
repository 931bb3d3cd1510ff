// Blocks above dim 1, within a tile: from their values to one number each, and back.
#pragma once

#include "cuda/prox/copy.cuh"

namespace batchprox::cuda {

template <class T>
class TileBlocks {
 public:
  // `count` blocks of `dim` values lie in `tile`, which has `layout`.
  __device__ TileBlocks(const LockStepTeam& owners, const TileLayout& layout, SharedArray<T> tile,
                        int count, int dim)
      : owners_(owners), layout_(layout), tile_(tile), count_(count), dim_(dim) {}

  // Writes each block's stored norm to the magnitudes.
  __device__ __forceinline__ void measure() const {
    if (with_short_dim([&](auto dim, int first) { measure_short(dim, first); })) return;
    for_each_block([&](LockStepTeam& lanes, auto width, SharedArray<T> x, int length, int place) {
      const T squares = lanes.sum(sum_over(lanes, width, length, [&](int i, T sum) {
        const Pack<T, width> pack = x.template pack_before<width>(length, i);
        for (const T value : pack.at) sum = multiply_add(value, value, sum);
        return sum;
      }));
      T norm = square_root(squares);
      if (lanes.any(length > 0 && !is_accurate_square(squares))) {
        const T rescued = rescue(lanes, x, length, squares);
        if (!is_accurate_square(squares)) norm = rescued;
      }
      if (length > 0 && lanes.rank() == 0) tile_.set(layout_.magnitudes + place, norm);
    });
  }

  // Multiplies each block by the factor that has taken its magnitude's place.
  __device__ __forceinline__ void scale() const {
    if (with_short_dim([&](auto dim, int first) { scale_short(dim, first); })) return;
    for_each_block([&](LockStepTeam& lanes, auto width, SharedArray<T> x, int length, int place) {
      if (length == 0) return;
      const Multiplier<T> times(tile_[layout_.magnitudes + place]);
#pragma unroll 1
      for (int i = lanes.rank() * width; i < length; i += depth<width> * lanes.size() * width) {
        Pack<T, width> packs[depth<width>];
        for (int j = 0; j < depth<width>; ++j)
          packs[j] = x.template pack_before<width>(length, i + j * lanes.size() * width);
        for (int j = 0; j < depth<width>; ++j) {
          for (T& value : packs[j].at) value = times(value);
          x.set_before(length, i + j * lanes.size() * width, packs[j]);
        }
      }
    });
  }

  // Turns each block into its unit vector, and writes the direction's part along that.
  __device__ __forceinline__ void normalise() const {
    if (with_short_dim([&](auto dim, int first) { normalise_short(dim, first); })) return;
    for_each_block([&](LockStepTeam& lanes, auto width, SharedArray<T> x, int length, int place) {
      const Normaliser<T> unit(tile_[layout_.magnitudes + place]);
      const T along = lanes.sum(sum_over(lanes, width, length, [&](int i, T sum) {
        Pack<T, width> u = x.template pack_before<width>(length, i);
        const Pack<T, width> v = (x + layout_.direction).template pack_before<width>(length, i);
        for (int k = 0; k < width; ++k) sum = multiply_add(u.at[k] = unit(u.at[k]), v.at[k], sum);
        x.set_before(length, i, u);
        return sum;
      }));
      if (length > 0 && lanes.rank() == 0) tile_.set(layout_.along + place, along);
    });
  }

  // Turns the direction into its response. A block's Response has taken the places of its
  // magnitude and its part along.
  __device__ __forceinline__ void respond() const {
    if (with_short_dim([&](auto dim, int first) { respond_short(dim, first); })) return;
    for_each_block([&](LockStepTeam& lanes, auto width, SharedArray<T> x, int length, int place) {
      const Response<T> response{tile_[layout_.magnitudes + place], tile_[layout_.along + place]};
#pragma unroll 1
      for (int i = lanes.rank() * width; i < length; i += lanes.size() * width) {
        const Pack<T, width> u = x.template pack<width>(i);
        Pack<T, width> v = x.template pack<width>(layout_.direction + i);
        for (int k = 0; k < width; ++k) v.at[k] = response(v.at[k], u.at[k]);
        x.set(layout_.direction + i, v);
      }
    });
  }

 private:
  static constexpr int wide = pack_width<T>;
  // How many packs of a block a lane reads before it waits for one.
  template <int width>
  static constexpr int depth = width == 1 ? 4 : 2;

  // Calls body(lanes, pack width, values, their number, the block's place) with a few lanes for
  // each block. Lanes with no block left keep step, with no values.
  template <class Body>
  __device__ __forceinline__ void for_each_block(Body body) const {
    __builtin_assume(layout_.block_lanes <= 32);
    LockStepTeam lanes(layout_.block_lanes, nullptr, owners_.rank());
    const int shift = layout_.lane_shift;
    const auto run = [&](auto width) {
#pragma unroll 1
      for (int block = owners_.rank() >> shift; lanes.any(block < count_);
           block += owners_.size() >> shift) {
        const int own = block < count_ ? block : 0;
        body(lanes, width, tile_ + own * dim_, block < count_ ? dim_ : 0,
             layout_.by_blocks.place_of(own));
      }
    };
    dim_ % wide == 0 ? run(Constant<wide>{}) : run(Constant<1>{});
  }

  // A lane's part of a sum over a block. Short runs, added with compensation, keep the error from
  // growing with the length.
  template <int width, class Add>
  __device__ __forceinline__ static T sum_over(const LockStepTeam& lanes, Constant<width> /*width*/,
                                               int length, Add add) {
    CompensatedSum<T> sum;
    int i = lanes.rank() * width;
#pragma unroll 1
    for (;;) {
      T run = 0;
#pragma unroll
      for (int k = 0; k < 4; ++k, i += lanes.size() * width) {
        if (k % depth<width> == 0 && k > 0 && i >= length) break;
        run = add(i, run);
      }
      if (i >= length) return sum.total + (run - sum.error);
      sum.add(run);
    }
  }

  // The stored norm of a block whose sum of squares has left its range.
  template <class Lanes>
  __device__ __forceinline__ static T rescue(Lanes& lanes, SharedArray<T> x, int length,
                                             T squares) {
    const T scale = entry_scale(squares);
    CompensatedSum<T> sum;
#pragma unroll 1
    for (int i = lanes.rank(); i < length; i += lanes.size()) {
      const T scaled = x[i] * scale;
      sum.add(scaled * scaled);
    }
    return rescued_norm(squares, lanes.sum(sum.total));
  }

  // At dim 2 and 3 a thread takes a pack of blocks, whose values fill whole packs too. Calls
  // body(dim as a constant, first block), and returns whether the dim was such.
  template <class Body>
  __device__ __forceinline__ bool with_short_dim(Body body) const {
    const auto run = [&](auto dim) {
#pragma unroll 1
      for (int first = wide * owners_.rank(); first < count_; first += wide * owners_.size())
        body(dim, first);
    };
    if (dim_ == 2) run(Constant<2>{});
    if (dim_ == 3) run(Constant<3>{});
    return dim_ == 2 || dim_ == 3;
  }

  // The values of a pack of short blocks.
  template <int dim>
  struct ShortBlocks {
    Pack<T, wide> packs[dim];

    __device__ __forceinline__ explicit ShortBlocks(SharedArray<T> from) {
      for (int i = 0; i < dim; ++i) packs[i] = from.template pack<wide>(i * wide);
    }
    __device__ __forceinline__ void write(SharedArray<T> to) const {
      for (int i = 0; i < dim; ++i) to.set(i * wide, packs[i]);
    }
    __device__ __forceinline__ T& operator[](int i) { return packs[i / wide].at[i % wide]; }
  };

  // Whether the numbers of a pack of blocks lie in one pack, with no row's padding between them.
  [[nodiscard]] __device__ bool packs_are_whole() const {
    return layout_.by_blocks.pad % wide == 0;
  }

  // These three reach into an array that has a number for each block.
  [[nodiscard]] __device__ SharedArray<T> number_of(int array, int block) const {
    return tile_ + (array + layout_.by_blocks.place_of(block));
  }
  [[nodiscard]] __device__ __forceinline__ Pack<T, wide> numbers(int array, int first) const {
    if (packs_are_whole()) return number_of(array, first).template pack<wide>(0);
    Pack<T, wide> each;
    for (int k = 0; k < wide; ++k) each.at[k] = number_of(array, min(first + k, count_ - 1))[0];
    return each;
  }
  __device__ __forceinline__ void set_numbers(int array, int first, Pack<T, wide> each) const {
    if (packs_are_whole()) return number_of(array, first).set(0, each);
#pragma unroll
    for (int k = 0; k < wide && first + k < count_; ++k)
      number_of(array, first + k).set(0, each.at[k]);
  }

  template <int dim>
  __device__ __forceinline__ void measure_short(Constant<dim> /*dim*/, int first) const {
    const SharedArray<T> x = tile_ + first * dim;
    ShortBlocks<dim> values(x);
    Pack<T, wide> norms;
    T least = infinity<T>;
    T total = 0;
#pragma unroll
    for (int k = 0; k < wide; ++k) {
      T squares = 0;
      for (int i = k * dim; i < (k + 1) * dim; ++i)
        squares = multiply_add(values[i], values[i], squares);
      norms.at[k] = square_root(squares);
      least = smaller(least, squares);
      total += squares;
    }
    set_numbers(layout_.magnitudes, first, norms);

    if (least >= Range<T>::least_square && total <= Range<T>::greatest_square) return;
    Team alone(1);
#pragma unroll 1
    for (int k = 0; k < min(wide, count_ - first); ++k) {
      T squares = 0;
      for (int i = k * dim; i < (k + 1) * dim; ++i) squares = multiply_add(x[i], x[i], squares);
      if (!is_accurate_square(squares))
        number_of(layout_.magnitudes, first + k).set(0, rescue(alone, x + k * dim, dim, squares));
    }
  }

  template <int dim>
  __device__ __forceinline__ void scale_short(Constant<dim> /*dim*/, int first) const {
    const Pack<T, wide> factors = numbers(layout_.magnitudes, first);
    ShortBlocks<dim> x(tile_ + first * dim);
#pragma unroll
    for (int i = 0; i < wide * dim; ++i) x[i] = Multiplier<T>(factors.at[i / dim])(x[i]);
    x.write(tile_ + first * dim);
  }

  template <int dim>
  __device__ __forceinline__ void normalise_short(Constant<dim> /*dim*/, int first) const {
    const Pack<T, wide> norms = numbers(layout_.magnitudes, first);
    ShortBlocks<dim> x(tile_ + first * dim);
    ShortBlocks<dim> direction(tile_ + (layout_.direction + first * dim));
    Pack<T, wide> along{};
#pragma unroll
    for (int k = 0; k < wide; ++k) {
      const Normaliser<T> unit(norms.at[k]);
      for (int i = k * dim; i < (k + 1) * dim; ++i)
        along.at[k] = multiply_add(x[i] = unit(x[i]), direction[i], along.at[k]);
    }
    x.write(tile_ + first * dim);
    set_numbers(layout_.along, first, along);
  }

  template <int dim>
  __device__ __forceinline__ void respond_short(Constant<dim> /*dim*/, int first) const {
    const Pack<T, wide> own = numbers(layout_.magnitudes, first);
    const Pack<T, wide> radial = numbers(layout_.along, first);
    ShortBlocks<dim> units(tile_ + first * dim);
    ShortBlocks<dim> direction(tile_ + (layout_.direction + first * dim));
#pragma unroll
    for (int i = 0; i < wide * dim; ++i)
      direction[i] = Response<T>{own.at[i / dim], radial.at[i / dim]}(direction[i], units[i]);
    direction.write(tile_ + (layout_.direction + first * dim));
  }

  LockStepTeam owners_;
  const TileLayout& layout_;
  SharedArray<T> tile_;
  int count_;
  int dim_;
};

}  // namespace batchprox::cuda
