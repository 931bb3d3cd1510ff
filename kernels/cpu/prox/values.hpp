// Above dim 1: from the values of each block to one number, and back. What a block gets never
// depends on its place among the others.
#pragma once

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
        PrefetchCursor idle{cursor.first, cursor.second};
        finish(i, of_group(parts, lanes<T>, idle, [](V sum, V part) { return sum + part; }));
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
    if (dim > 4)
      return each_group([&](const T* group) { return of_group(group, dim, cursor, Add{}); });
    with_short_length(dim, [&](auto fixed) {
      each_group([&](const T* group) {
        cursor.advance(fixed);
        V sum = 0;
        BATCHPROX_UNROLLED
        for (const V& column : load_columns<fixed()>(group)) sum = Add{}(sum, column);
        return sum;
      });
    });
  }

 private:
  // From this dim a loop over one block repays its start.
  static constexpr Index long_dim = 64;

  template <class AddPart>
  BATCHPROX_HD static V of_group(const T* x, Index dim, PrefetchCursor& cursor, AddPart add) {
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

// The norm of a block whose sum of squares is out of range, or +∞ if it has none in range.
template <class T>
[[gnu::noinline]] T rescaled_norm(const T* x, Index dim, T plain_sum) {
  Bits<T> nonzero = 0;
#pragma omp simd reduction(| : nonzero)
  for (Index i = 0; i < dim; ++i) nonzero |= x[i] != 0 ? 1 : 0;
  if (nonzero == 0) return 0;
  const T scale = entry_scale(plain_sum);
  CompensatedSum<T> sum;
  for (Index i = 0; i < dim; ++i) sum.add((x[i] * scale) * (x[i] * scale));
  const T norm = rescued_norm(plain_sum, sum.total);
  return norm >= 0 ? norm : infinity<T>;
}

// Stores lanes [0, count), if there are fewer than a vector's.
template <class T>
BATCHPROX_HD void store_first(Vec<T> vector, Index count, T* to) {
  if (count >= lanes<T>) return vector.store(to);
  for (Index k = 0; k < count; ++k) to[k] = vector.lane(k);
}

template <class T>
BATCHPROX_LOOP void block_norms(const T* x, Index blocks, Index dim, T* norms,
                                PrefetchCursor& shared_cursor) {
  using V = Vec<T>;
  using AddSquare = decltype([](V sum, V value) { return multiply_add(value, value, sum); });
  LocalCursor cursor(shared_cursor);
  BlockSums<T, AddSquare>::run(x, blocks, dim, cursor, [&](Index i, V squares) {
    store_first(square_root(squares), blocks - i, norms + i);
    if (HWY_LIKELY(is_accurate_square(squares).all())) return;
    T sums[lanes<T>];
    squares.store(sums);
    for (Index k = 0; k < smaller(lanes<T>, blocks - i); ++k) {
      if (!is_accurate_square(sums[k]))
        norms[i + k] = rescaled_norm(x + (i + k) * dim, dim, sums[k]);
    }
  });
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

// Gives every value a result that depends on its block. `prepare(read)` gets a function that reads
// an array with a number for each block, and returns the result as a function of the value's place.
// Both work on vectors and on scalars, and may read `out`.
template <class T, class Prepare>
BATCHPROX_LOOP void map_values(Index blocks, Index dim, T* out, PrefetchCursor& shared_cursor,
                               Prepare prepare) {
  using V = Vec<T>;
  LocalCursor cursor(shared_cursor);
  Index block = 0;
  if (dim >= lanes<T>) {
    for (; block < blocks; ++block) {
      const auto result = prepare([&](const T* numbers) { return V(numbers[block]); });
      map_vectors(dim, out + block * dim, cursor, [&](Index i) { return result(block * dim + i); });
    }
    return;
  }

  // A group of blocks fills `dim` vectors, and a permutation of their numbers matches each.
  Bits<T> owners[lanes<T> * lanes<T> + lanes<T>];
  for (Index k = 0; k < lanes<T>; ++k)
    hn::StoreU(hn::Set(tag<Bits<T>>, static_cast<Bits<T>>(k)), tag<Bits<T>>, owners + k * dim);
  decltype(hn::SetTableIndices(tag<T>, owners)) permutations[lanes<T>];
  for (Index k = 0; k < dim; ++k)
    permutations[k] = hn::SetTableIndices(tag<T>, owners + k * lanes<T>);
  for (; block + lanes<T> <= blocks; block += lanes<T>) {
    for (Index k = 0; k < dim; ++k) {
      cursor.advance();
      const Index i = block * dim + k * lanes<T>;
      prepare([&](const T* numbers) -> V {
        return hn::TableLookupLanes(V::load(numbers + block).raw, permutations[k]);
      })(i)
          .store(out + i);
    }
  }
  for (; block < blocks; ++block) {
    const auto result = prepare([&](const T* numbers) { return numbers[block]; });
    for (Index i = block * dim; i < (block + 1) * dim; ++i) out[i] = result(i);
  }
}

}  // namespace batchprox::cpu::BATCHPROX_ISA
