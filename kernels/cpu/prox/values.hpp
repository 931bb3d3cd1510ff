// Above dim 1: from the values of each block to one number, and back. What a block gets never
// depends on its place among the others.
#pragma once

#include "cpu/prox/scratch.hpp"
#include "cpu/prox/transpose.hpp"

namespace batchprox::cpu::BATCHPROX_ISA {

// Sums add(sum, value) over each block.
template <class T, class Add>
class BlockSums {
 public:
  using V = Vec<T>;

  // Calls finish(i, sums) with those of blocks i, i + 1, …; lanes past the last block hold 0.
  template <class Finish>
  BATCHPROX_HD static void run(const T* x, Index blocks, Index dim, PrefetchCursor& cursor,
                               Finish&& finish) {
    if (dim >= long_dim) {
      for (Index i = 0; i < blocks; i += lanes<T>) {
        T parts[lanes<T> * lanes<T>];
        for (Index k = 0; k < lanes<T>; ++k)
          (i + k < blocks ? of_long(x + (i + k) * dim, dim, cursor) : 0)
              .store(parts + k * lanes<T>);
        finish(i,
               sums_of_neighbours<lanes<T>>([&](int k) { return V::load(parts + k * lanes<T>); }));
      }
      return;
    }
    T padded[lanes<T> * long_dim];
    if (blocks < lanes<T>) {
      fill(padded, lanes<T> * dim, T{0});
      x = static_cast<const T*>(memcpy(padded, x, blocks * dim * sizeof(T)));
    }
    const auto each_group = [&](auto&& sums_of) {
      for (Index next = 0; next < blocks; next += lanes<T>) {
        const Index i = smaller(next, last_vector<T>(blocks));
        finish(i, sums_of(x + i * dim));
      }
    };
    const auto by_whole_vectors = [&]<int fixed>() {
      each_group([&](const T* group) {
        return sums_of_neighbours<fixed>([&](int k) {
          if (k % 2 == 0) cursor.advance(smaller(fixed, 2));
          return Add{}(0, V::load(group + k * lanes<T>));
        });
      });
    };
    // The last piece of a long block may be one value.
    if (dim == 1) return by_whole_vectors.template operator()<1>();
    if (dim == 2) return by_whole_vectors.template operator()<2>();
    if (dim == 4) return by_whole_vectors.template operator()<4>();
    if constexpr (lanes<T> >= 8) {
      if (dim == 8) return by_whole_vectors.template operator()<8>();
      if (dim == 16) return by_whole_vectors.template operator()<16>();
    }
    if (dim > 4) return each_group([&](const T* group) { return of_group(group, dim, cursor); });
    each_group([&](const T* group) {
      cursor.advance(3);
      const auto [first, second, third] = load_columns<3>(group);
      return Add{}(Add{}(Add{}(0, first), second), third);
    });
  }

 private:
  // From this dim a loop over one block repays its start.
  static constexpr Index long_dim = 48;

  // The sums of each `count` neighbouring elements of that many vectors, a power of two.
  template <int count, class VectorAt>
  BATCHPROX_HD static V sums_of_neighbours(const VectorAt& vector_at, int first = 0) {
    if constexpr (count == 1) {
      return vector_at(first);
    } else {
      const V low = sums_of_neighbours<count / 2>(vector_at, first);
      const V high = sums_of_neighbours<count / 2>(vector_at, first + count / 2);
      return V(hn::ConcatEven(tag<T>, high.raw, low.raw)) +
             hn::ConcatOdd(tag<T>, high.raw, low.raw);
    }
  }

  BATCHPROX_HD static V of_group(const T* x, Index dim, PrefetchCursor& cursor) {
    constexpr Add add{};
    constexpr int width = strip_width<T>;
    BATCHPROX_ASSERT(dim >= width);
    // The first strip overlaps the second, unless the blocks are whole strips.
    const Index head = (dim - 1) % width + 1;
    constexpr T places[] = {0, 1, 2, 3};
    const VecMask<T> fresh = V(hn::LoadDup128(tag<T>, places)) < static_cast<T>(head);
    Strip<T> sums = load_strip(x, dim);
    cursor.advance(width);
    BATCHPROX_UNROLLED
    for (V& sum : sums) sum = add(0, select(fresh, sum, 0));
    for (Index i = head; i < dim; i += width) {
      cursor.advance(width);
      const Strip<T> strip = load_strip(x + i, dim);
      BATCHPROX_UNROLLED
      for (int k = 0; k < width; ++k) sums[k] = add(sums[k], strip[k]);
    }
    sums = transposed<T>(sums);
    if constexpr (width == 4) return (sums[0] + sums[1]) + (sums[2] + sums[3]);
    return sums[0] + sums[1];
  }

  // Lanes that add up to one block's sum. Short runs keep the error from growing with the dim.
  BATCHPROX_HD static V of_long(const T* x, Index dim, PrefetchCursor& cursor) {
    constexpr Index stride = 4 * lanes<T>;
    V total = 0;
    Index i = 0;
    while (i + stride <= dim) {
      V sums[4] = {0, 0, 0, 0};
      for (const Index end = smaller(dim, i + 8 * stride); i + stride <= end; i += stride) {
        BATCHPROX_UNROLLED
        for (int k = 0; k < 4; ++k) {
          if (k % 2 == 0) cursor.advance(2);
          sums[k] = Add{}(sums[k], V::load(x + i + k * lanes<T>));
        }
      }
      total = total + ((sums[0] + sums[1]) + (sums[2] + sums[3]));
    }
    for (; i < dim; i += lanes<T>) {
      cursor.advance();
      const Index at = smaller(i, dim - lanes<T>);
      total = Add{}(total, select(VecMask<T>::first(i - at), V(0), V::load(x + at)));
    }
    return total;
  }
};

// Stores lanes [0, count), if there are fewer than a vector's.
template <class T>
BATCHPROX_HD void store_first(Vec<T> vector, Index count, T* to) {
  if (count >= lanes<T>) return vector.store(to);
  for (Index k = 0; k < count; ++k) to[k] = vector.lane(k);
}

// Returns whether every norm is accurate.
template <class T>
BATCHPROX_LOOP bool plain_norms(const T* x, Index blocks, Index dim, T* norms,
                                PrefetchCursor& shared_cursor) {
  using V = Vec<T>;
  using AddSquare = decltype([](V sum, V value) { return multiply_add(value, value, sum); });
  LocalCursor cursor(shared_cursor);
  VecMask<T> accurate(true);
  BlockSums<T, AddSquare>::run(x, blocks, dim, cursor, [&](Index i, V squares) {
    const V norm = square_root(squares);
    store_first(norm, blocks - i, norms + i);
    accurate = accurate && is_accurate_square(norm * norm);
  });
  return accurate.all();
}

// Norms whose squares are out of range are taken again from scaled values. One that is out of range
// itself becomes +∞.
template <class T>
BATCHPROX_LOOP void block_norms(const T* x, Index blocks, Index dim, T* norms,
                                PrefetchCursor& cursor) {
  if (plain_norms(x, blocks, dim, norms, cursor)) return;
  Scratch scratch;
  T* scaled = scratch.take<T>(blocks * dim);
  T* rescued = scratch.take<T>(blocks);
  for (const T scale : {Range<T>::entries_down, Range<T>::entries_up}) {
    const auto needs_it = [=](T norm) {
      return scale < 1 ? norm * norm > Range<T>::greatest_square
                       : norm * norm < Range<T>::least_square;
    };
    Bits<T> any = 0;
#pragma omp simd reduction(| : any)
    for (Index i = 0; i < blocks; ++i) any |= needs_it(norms[i]) ? 1 : 0;
    if (any == 0) continue;
#pragma omp simd
    for (Index i = 0; i < blocks * dim; ++i) scaled[i] = x[i] * scale;
    plain_norms(scaled, blocks, dim, rescued, cursor);
#pragma omp simd
    for (Index i = 0; i < blocks; ++i)
      norms[i] = needs_it(norms[i]) ? rescued[i] * (1 / scale) : norms[i];
  }
}

template <class T>
BATCHPROX_LOOP void block_totals(const T* x, Index blocks, Index dim, T* totals,
                                 PrefetchCursor& shared_cursor) {
  using V = Vec<T>;
  using Add = decltype([](V sum, V value) { return sum + value; });
  LocalCursor cursor(shared_cursor);
  BlockSums<T, Add>::run(x, blocks, dim, cursor,
                         [&](Index i, V sums) { store_first(sums, blocks - i, totals + i); });
}

// RowMapper::map for any number of blocks, so `prepare` must work on scalars too.
template <class T, class Prepare>
BATCHPROX_LOOP void map_values(Index blocks, Index dim, T* out, PrefetchCursor& shared_cursor,
                               Prepare prepare) {
  LocalCursor cursor(shared_cursor);
  Index block = RowMapper<T>(dim).template map<vectors_per_fetch<T>>(blocks, out, cursor, prepare);
  for (; block < blocks; ++block) {
    const auto result = prepare([&](const T* numbers) { return numbers[block]; });
    for (Index i = block * dim; i < (block + 1) * dim; ++i) out[i] = result(i);
  }
}

}  // namespace batchprox::cpu::BATCHPROX_ISA
