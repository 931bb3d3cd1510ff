// Blocks above dim 1, within a tile: from their values to one number each, and back.
#pragma once

#include "cuda/prox/copy.cuh"

namespace batchprox::cuda {

// The stored norm of a block whose sum of `squares` has left its range. `x[i]` is its value i.
template <class T, class Lanes, class Values>
__device__ __forceinline__ T rescue_norm(Lanes& lanes, Values x, int length, T squares) {
  const T scale = entry_scale(squares);
  CompensatedSum<T> sum;
#pragma unroll 1
  for (int i = lanes.rank(); i < length; i += lanes.size()) {
    const T scaled = x[i] * scale;
    sum.add(scaled * scaled);
  }
  return rescued_norm(squares, lanes.sum(sum.total));
}

// The stored norm of a block that one lane takes, with the bits that TileBlocks gives it.
template <class T, class Values>
__device__ __forceinline__ T short_norm(Values x, int dim) {
  T squares = 0;
#pragma unroll 1
  for (int i = 0; i < dim; ++i) {
    const T value = x[i];
    squares = multiply_add(value, value, squares);
  }
  Team alone(1);
  return is_accurate_square(squares) ? square_root(squares) : rescue_norm(alone, x, dim, squares);
}

// A lane's packs of a block, which lie `stride` apart. Those from `length` on read as zeros.
template <class T, int width>
struct LanePacks {
  // How many the lane reads before it waits for one.
  static constexpr int depth = width == 1 ? 4 : 2;
  using Values = Pack<T, width>;

  SharedArray<T> block;
  int length;
  int first;
  int stride;

  // These two take pack k from the one at value i, in the array that lies `offset` past x.
  [[nodiscard]] __device__ __forceinline__ Values read(int i, int k, int offset = 0) const {
    return pack_of<T, width>(
        load_if<sizeof(Values), 0>(place(i + offset, k), length - k * stride, i));
  }
  __device__ __forceinline__ void write(int i, int k, Values values, int offset = 0) const {
    store_if<0>(place(i + offset, k), length - k * stride, i, words_of(values));
  }

  // Sums by add(i, k, sum so far). Short runs, added with compensation, keep the error from growing
  // with the length.
  template <class Add>
  __device__ __forceinline__ T sum(Add add) const {
    constexpr int run_packs = policy::cuda::block_bytes_per_lane / sizeof(Values);
    CompensatedSum<T> sum;
#pragma unroll 1
    for (int i = first;;) {
      const int end = min(i + run_packs * stride, length);
      T run = 0;
#pragma unroll 1
      do {
        for (int k = 0; k < depth; ++k) run = add(i, k, run);
        i += depth * stride;
      } while (i < end);
      if (i >= length) return sum.total + (run - sum.error);
      sum.add(run);
    }
  }

 private:
  [[nodiscard]] __device__ __forceinline__ SharedAddress place(int i, int k) const {
    const SharedAddress address = (block + i).address;
    return k > 0 ? stepped(address, stride, k * sizeof(T)) : address;
  }
};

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
    for_each_block([&](LockStepTeam& lanes, auto x, int place) {
      const T squares = lanes.sum(x.sum([&](int i, int k, T sum) {
        for (const T value : x.read(i, k).at) sum = multiply_add(value, value, sum);
        return sum;
      }));
      T norm = square_root(squares);
      if (lanes.any(x.length > 0 && !is_accurate_square(squares))) {
        const T rescued = rescue_norm(lanes, x.block, x.length, squares);
        if (!is_accurate_square(squares)) norm = rescued;
      }
      if (x.length > 0 && lanes.rank() == 0) tile_.set(layout_.magnitudes + place, norm);
    });
  }

  // Multiplies each block by the factor that has taken its magnitude's place.
  __device__ __forceinline__ void scale() const {
    if (with_short_dim([&](auto dim, int first) { scale_short(dim, first); })) return;
    for_each_block([&]<class Packs>(LockStepTeam& /*lanes*/, Packs x, int place) {
      if (x.length == 0) return;
      const Multiplier<T> times(tile_[layout_.magnitudes + place]);
#pragma unroll 1
      for (int i = x.first; i < x.length; i += x.depth * x.stride) {
        typename Packs::Values packs[Packs::depth];
        for (int k = 0; k < x.depth; ++k) packs[k] = x.read(i, k);
        for (int k = 0; k < x.depth; ++k) {
          for (T& value : packs[k].at) value = times(value);
          x.write(i, k, packs[k]);
        }
      }
    });
  }

  // Turns each block into its unit vector, and writes the direction's part along that.
  __device__ __forceinline__ void normalise() const {
    if (with_short_dim([&](auto dim, int first) { normalise_short(dim, first); })) return;
    for_each_block([&]<int width>(LockStepTeam& lanes, LanePacks<T, width> x, int place) {
      const Normaliser<T> unit(tile_[layout_.magnitudes + place]);
      const T along = lanes.sum(x.sum([&](int i, int k, T sum) {
        Pack<T, width> u = x.read(i, k);
        const Pack<T, width> v = x.read(i, k, layout_.direction);
        for (int j = 0; j < width; ++j) sum = multiply_add(u.at[j] = unit(u.at[j]), v.at[j], sum);
        x.write(i, k, u);
        return sum;
      }));
      if (x.length > 0 && lanes.rank() == 0) tile_.set(layout_.along + place, along);
    });
  }

  // Turns the direction into its response. A block's Response has taken the places of its
  // magnitude and its part along.
  __device__ __forceinline__ void respond() const {
    if (with_short_dim([&](auto dim, int first) { respond_short(dim, first); })) return;
    for_each_block([&]<int width>(LockStepTeam& /*lanes*/, LanePacks<T, width> x, int place) {
      const Response<T> response{tile_[layout_.magnitudes + place], tile_[layout_.along + place]};
#pragma unroll 1
      for (int i = x.first; i < x.length; i += x.stride) {
        const Pack<T, width> u = x.block.template pack<width>(i);
        Pack<T, width> v = x.block.template pack<width>(layout_.direction + i);
        for (int j = 0; j < width; ++j) v.at[j] = response(v.at[j], u.at[j]);
        x.block.set(layout_.direction + i, v);
      }
    });
  }

 private:
  static constexpr int wide = pack_width<T>;

  // Calls body(lanes, this lane's LanePacks, the block's place) with a few lanes for each block.
  // Lanes with no block left keep step, with no values.
  template <class Body>
  __device__ __forceinline__ void for_each_block(Body body) const {
    __builtin_assume(layout_.block_lanes <= 32);
    LockStepTeam lanes(layout_.block_lanes, nullptr, owners_.rank());
    const int shift = layout_.lane_shift;
    const auto run = [&]<int width>(Constant<width> /*width*/) {
#pragma unroll 1
      for (int block = owners_.rank() >> shift; lanes.any(block < count_);
           block += owners_.size() >> shift) {
        int own = block < count_ ? block : 0;
        // At an odd dim, blocks that lie as many apart as they have lanes never meet in a bank. So
        // within each whole run of 32, the bits of a block's number are rotated.
        if (width == 1 && block < (count_ & -32))
          own = (block & -32) | ((block & 31) * 33 << shift >> 5 & 31);
        const LanePacks<T, width> packs{tile_ + own * dim_, block < count_ ? dim_ : 0,
                                        lanes.rank() * width, lanes.size() * width};
        body(lanes, packs, layout_.by_blocks.place_of(own));
      }
    };
    dim_ % wide == 0 ? run(Constant<wide>{}) : run(Constant<1>{});
  }

  // Up to dim 4 a thread takes a pack of blocks, whose values fill whole packs too. Calls
  // body(dim as a constant, first block), and returns whether the dim was such.
  template <class Body>
  __device__ __forceinline__ bool with_short_dim(Body body) const {
    const auto run = [&](auto dim) {
#pragma unroll 1
      for (int first = wide * owners_.rank(); first < count_; first += wide * owners_.size())
        body(dim, first);
    };
    if (dim_ > policy::cuda::most_short_dim || dim_ == 1) return false;
    dim_ == 2 ? run(Constant<2>{}) : dim_ == 3 ? run(Constant<3>{}) : run(Constant<4>{});
    return true;
  }

  // The values of a pack of short blocks. Where each block is a pack of four, neighbouring lanes
  // would meet in the banks, so a lane holds them in an order of its own.
  template <int dim>
  struct ShortBlocks {
    Pack<T, wide> packs[dim];
    int turn = dim == 4 && wide == 4 ? threadIdx.x / 2 % 4 : 0;

    __device__ __forceinline__ explicit ShortBlocks(SharedArray<T> from) {
      for (int i = 0; i < dim; ++i) packs[i] = from.template pack<wide>((i ^ turn) * wide);
    }
    __device__ __forceinline__ void write(SharedArray<T> to) const {
      for (int i = 0; i < dim; ++i) to.set((i ^ turn) * wide, packs[i]);
    }
    // A number for each block, from the tile's order to this lane's, or back.
    [[nodiscard]] __device__ __forceinline__ Pack<T, wide> turned(Pack<T, wide> each) const {
      for (int bit = 1; bit < wide; bit *= 2) {
        const Pack<T, wide> before = each;
        for (int k = 0; k < wide; ++k)
          each.at[k] = (turn & bit) != 0 ? before.at[k ^ bit] : before.at[k];
      }
      return each;
    }
    __device__ __forceinline__ T& operator[](int i) { return packs[i / wide].at[i % wide]; }
  };

  // Whether the numbers of a pack of blocks lie in one pack, with no row's padding between them.
  [[nodiscard]] __device__ bool packs_are_whole() const {
    return layout_.by_blocks.pad % wide == 0;
  }

  // These reach into an array that has a number for each block.
  [[nodiscard]] __device__ SharedArray<T> number_of(int array, int block) const {
    return tile_ + (array + layout_.by_blocks.place_of(block));
  }
  [[nodiscard]] __device__ __forceinline__ Pack<T, wide> numbers(int array, int first) const {
    if (packs_are_whole()) return number_of(array, first).template pack<wide>(0);
    Pack<T, wide> each;
    for_each_number(array, first, [&]<int k>(Constant<k> /*block*/, SharedAddress from) {
      each.at[k] = pack_of<T, 1>(load_if<sizeof(T), k * sizeof(T)>(from, count_ - first, k)).at[0];
    });
    return each;
  }
  __device__ __forceinline__ void set_numbers(int array, int first, Pack<T, wide> each) const {
    if (packs_are_whole()) return number_of(array, first).set(0, each);
    for_each_number(array, first, [&]<int k>(Constant<k> /*block*/, SharedAddress to) {
      store_if<k * sizeof(T)>(to, count_ - first, k, words_of(Pack<T, 1>{{each.at[k]}}));
    });
  }
  // Calls body(k, the address of block k's number, less k numbers).
  template <class Body>
  __device__ __forceinline__ void for_each_number(int array, int first, Body body) const {
    const RowMap& map = layout_.by_blocks;
    const SharedAddress start = (tile_ + (array + first)).address;
    const int pad_bytes = map.pad * static_cast<int>(sizeof(T));
    for_each_constant<wide>(
        [&](auto k) { body(k, stepped(start, map.row_of(first, k), pad_bytes)); });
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
    set_numbers(layout_.magnitudes, first, values.turned(norms));

    if (least >= Range<T>::least_square && total <= Range<T>::greatest_square) return;
#pragma unroll 1
    for (int k = 0; k < min(wide, count_ - first); ++k)
      number_of(layout_.magnitudes, first + k).set(0, short_norm<T>(x + k * dim, dim));
  }

  template <int dim>
  __device__ __forceinline__ void scale_short(Constant<dim> /*dim*/, int first) const {
    ShortBlocks<dim> x(tile_ + first * dim);
    const Pack<T, wide> factors = x.turned(numbers(layout_.magnitudes, first));
    T least = factors.at[0];
    for (int k = 1; k < wide; ++k) least = smaller(least, factors.at[k]);
#pragma unroll
    for (int i = 0; i < wide * dim; ++i) x[i] *= Multiplier<T>(factors.at[i / dim]).first;
    // Only a folded factor has a second part.
    if (least < 0) {
#pragma unroll
      for (int i = 0; i < wide * dim; ++i) x[i] *= Multiplier<T>(factors.at[i / dim]).second;
    }
    x.write(tile_ + first * dim);
  }

  template <int dim>
  __device__ __forceinline__ void normalise_short(Constant<dim> /*dim*/, int first) const {
    ShortBlocks<dim> x(tile_ + first * dim);
    const Pack<T, wide> norms = x.turned(numbers(layout_.magnitudes, first));
    ShortBlocks<dim> direction(tile_ + (layout_.direction + first * dim));
    Pack<T, wide> along{};
#pragma unroll
    for (int k = 0; k < wide; ++k) {
      const Normaliser<T> unit(norms.at[k]);
      for (int i = k * dim; i < (k + 1) * dim; ++i)
        along.at[k] = multiply_add(x[i] = unit(x[i]), direction[i], along.at[k]);
    }
    x.write(tile_ + first * dim);
    set_numbers(layout_.along, first, x.turned(along));
  }

  template <int dim>
  __device__ __forceinline__ void respond_short(Constant<dim> /*dim*/, int first) const {
    ShortBlocks<dim> units(tile_ + first * dim);
    const Pack<T, wide> own = units.turned(numbers(layout_.magnitudes, first));
    const Pack<T, wide> radial = units.turned(numbers(layout_.along, first));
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
