// Between rows and columns. A group is as many rows as a vector has lanes, and its column i is a
// vector that holds element i of each.
#pragma once

#include <array>
#include <functional>

#include "cpu/prox/vector.hpp"

namespace batchprox::cpu::BATCHPROX_ISA {

// Shuffles are cheap only within 128 bits, so columns move in strips of that width, and the loads
// and stores do the rest.
template <class T>
inline constexpr int strip_width = 16 / sizeof(T);
template <class T>
using Strip = std::array<Vec<T>, strip_width<T>>;

// A vector of 128-bit pieces that lie `step` apart.
template <class D, class T>
BATCHPROX_HD hn::Vec<D> load_pieces(D d, const T* from, Index step) {
  constexpr Index half = hn::MaxLanes(D{}) / strip_width<T> / 2;
  if constexpr (half == 0) {
    return hn::LoadU(d, from);
  } else {
    return hn::Combine(d, load_pieces(hn::Half<D>{}, from + half * step, step),
                       load_pieces(hn::Half<D>{}, from, step));
  }
}

template <class D, class T>
BATCHPROX_HD void store_pieces(hn::Vec<D> vector, D d, T* to, Index step) {
  constexpr Index half = hn::MaxLanes(D{}) / strip_width<T> / 2;
  if constexpr (half == 0) {
    hn::StoreU(vector, d, to);
  } else {
    const hn::Half<D> part;
    store_pieces(hn::LowerHalf(part, vector), part, to, step);
    store_pieces(hn::UpperHalf(part, vector), part, to + half * step, step);
  }
}

// Transposes each square of 128-bit pieces.
template <class T>
BATCHPROX_HD Strip<T> transposed(const Strip<T>& v) {
  const auto low = [](auto d, Vec<T> a, Vec<T> b) -> Vec<T> {
    return hn::BitCast(tag<T>,
                       hn::InterleaveLower(d, hn::BitCast(d, a.raw), hn::BitCast(d, b.raw)));
  };
  const auto high = [](auto d, Vec<T> a, Vec<T> b) -> Vec<T> {
    return hn::BitCast(tag<T>,
                       hn::InterleaveUpper(d, hn::BitCast(d, a.raw), hn::BitCast(d, b.raw)));
  };
  constexpr Tag<T> d;
  if constexpr (strip_width<T> == 2) {
    return {low(d, v[0], v[1]), high(d, v[0], v[1])};
  } else {
    const Strip<T> w{low(d, v[0], v[1]), high(d, v[0], v[1]), low(d, v[2], v[3]),
                     high(d, v[2], v[3])};
    constexpr hn::Repartition<double, Tag<T>> pairs;
    return {low(pairs, w[0], w[2]), high(pairs, w[0], w[2]), low(pairs, w[1], w[3]),
            high(pairs, w[1], w[3])};
  }
}

template <std::size_t count, class T>
BATCHPROX_HD std::array<Vec<T>, count> load_vectors(const T* from) {
  std::array<Vec<T>, count> v;
  BATCHPROX_UNROLLED
  for (std::size_t k = 0; k < count; ++k) v[k] = Vec<T>::load(from + k * lanes<T>);
  return v;
}

template <std::size_t count, class T, class Change = std::identity>
BATCHPROX_HD void store_vectors(const std::array<Vec<T>, count>& v, T* to, Change change = {}) {
  BATCHPROX_UNROLLED
  for (std::size_t k = 0; k < count; ++k) change(v[k]).store(to + k * lanes<T>);
}

// The first strip of a group of rows, not yet transposed.
template <class T>
BATCHPROX_HD Strip<T> load_strip(const T* rows, Index length) {
  Strip<T> strip;
  BATCHPROX_UNROLLED
  for (int k = 0; k < strip_width<T>; ++k)
    strip[k] = load_pieces(tag<T>, rows + k * length, strip_width<T> * length);
  return strip;
}

template <class T>
BATCHPROX_HD void store_strip(const Strip<T>& strip, T* rows, Index length) {
  BATCHPROX_UNROLLED
  for (int k = 0; k < strip_width<T>; ++k)
    store_pieces(strip[k].raw, tag<T>, rows + k * length, strip_width<T> * length);
}

// The columns of a group of rows of any length up to 4.
template <int length, class T>
BATCHPROX_HD std::array<Vec<T>, length> load_columns(const T* rows) {
  std::array<Vec<T>, length> v;
  if constexpr (length % strip_width<T> == 0) {
    BATCHPROX_UNROLLED
    for (int i = 0; i < length; i += strip_width<T>) {
      const Strip<T> strip = transposed<T>(load_strip(rows + i, length));
      BATCHPROX_UNROLLED
      for (int k = 0; k < strip_width<T>; ++k) v[i + k] = strip[k];
    }
  } else if constexpr (length == 1) {
    v[0] = Vec<T>::load(rows);
  } else if constexpr (length == 2) {
    const auto low = Vec<T>::load(rows).raw;
    const auto high = Vec<T>::load(rows + lanes<T>).raw;
    v = {hn::ConcatEven(tag<T>, high, low), hn::ConcatOdd(tag<T>, high, low)};
  } else {
    hn::LoadInterleaved3(tag<T>, rows, v[0].raw, v[1].raw, v[2].raw);
  }
  return v;
}

// The reverse, for rows of up to 3.
template <int length, class T>
BATCHPROX_HD void store_columns(const std::array<Vec<T>, length>& v, T* rows) {
  if constexpr (length == 1) {
    v[0].store(rows);
  } else if constexpr (length == 2) {
    hn::StoreInterleaved2(v[0].raw, v[1].raw, tag<T>, rows);
  } else {
    hn::StoreInterleaved3(v[0].raw, v[1].raw, v[2].raw, tag<T>, rows);
  }
}

// Gives each element of some rows a result that depends on numbers of its row.
template <class T>
class RowMapper {
 public:
  using V = Vec<T>;

  BATCHPROX_HD explicit RowMapper(Index length) : length_(length) {
    if (length > lanes<T>) return;
    Bits<T> rows[lanes<T> * lanes<T> + lanes<T>];
    for (Index k = 0; k < lanes<T>; ++k)
      hn::StoreU(hn::Set(tag<Bits<T>>, static_cast<Bits<T>>(k)), tag<Bits<T>>, rows + k * length);
    for (Index k = 0; k < length; ++k)
      permutations_[k] = hn::SetTableIndices(tag<T>, rows + k * lanes<T>);
  }

  // For rows no longer than a vector: from a number for each row of a group, one for each element
  // of the group's vector k.
  [[nodiscard]] BATCHPROX_HD V spread(const V& numbers, Index k) const {
    BATCHPROX_ASSERT(k < length_ && length_ <= lanes<T>);
    return hn::TableLookupLanes(numbers.raw, permutations_[k]);
  }

  // `prepare(read)` gets a function that reads an array with a number for each row, and returns the
  // result as a function of the element's place, which may read `out`. Returns how many rows are
  // written: of those no longer than a vector, only whole groups. In short rows one step of the
  // cursor may serve `together` vectors.
  template <int together, class Prepare>
  BATCHPROX_HD Index map(Index rows, T* out, PrefetchCursor& cursor, Prepare&& prepare) const {
    const Index length = length_;
    Index row = 0;
    const auto read_own = [&](const T* numbers) { return V(numbers[row]); };
    if (length > 3 * lanes<T>) {
      for (Index first = 0; row < rows; ++row, first += length) {
        const auto result = prepare(read_own);
        map_vectors(length, out + first, cursor, [&](Index i) { return result(first + i); });
      }
    } else if (length > lanes<T>) {  // Two or three vectors do not repay the start of a loop.
      for (Index first = 0; row < rows; ++row, first += length) {
        const auto result = prepare(read_own);
        const V head = result(first);
        const V tail = result(first + length - lanes<T>);
        for (int k = 0; k < 2; k += together) cursor.advance(smaller(together, 2));
        if (length > 2 * lanes<T>) {
          cursor.advance();
          result(first + lanes<T>).store(out + first + lanes<T>);
        }
        head.store(out + first);
        tail.store(out + first + length - lanes<T>);
      }
    } else {
      for (Index i = 0; row + lanes<T> <= rows; row += lanes<T>) {
        for (Index k = 0; k < length; k += together)
          cursor.advance(smaller<Index>(length - k, together));
        for (Index k = 0; k < length; ++k, i += lanes<T>) {
          prepare([&](const T* numbers) { return spread(V::load(numbers + row), k); })(i).store(
              out + i);
        }
      }
    }
    return row;
  }

 private:
  Index length_;
  decltype(hn::SetTableIndices(tag<T>, std::declval<const Bits<T>*>())) permutations_[lanes<T>];
};

enum class Into { columns, rows };

// Transposes whole groups. Their columns follow each other, so a group keeps its place. On their
// way into columns, the numbers pass through `change`.
template <Into into, class T, class Change = std::identity>
BATCHPROX_LOOP void transpose(const T* from, Index groups, Index length, T* to,
                              PrefetchCursor& shared_cursor, Change change = {}) {
  constexpr int width = strip_width<T>;
  LocalCursor cursor(shared_cursor);
  const Index end = groups * length * lanes<T>;
  const auto short_rows = [&]<int fixed>() {
    for (Index group = 0; group < end; group += fixed * lanes<T>) {
      cursor.advance(fixed);
      if constexpr (into == Into::columns) {
        store_vectors(load_columns<fixed>(from + group), to + group, change);
      } else {
        store_columns<fixed>(load_vectors<fixed>(from + group), to + group);
      }
    }
  };
  if (length == 1) return short_rows.template operator()<1>();
  if (length == 2) return short_rows.template operator()<2>();
  if (length == 3) return short_rows.template operator()<3>();
  for (Index group = 0; group < end; group += length * lanes<T>) {
    for (Index next = 0; next < length; next += width) {
      cursor.advance(width);
      const Index i = smaller(next, length - width);  // The last strip overlaps the one before.
      if constexpr (into == Into::columns) {
        store_vectors(transposed<T>(load_strip(from + group + i, length)),
                      to + group + i * lanes<T>, change);
      } else {
        store_strip(transposed<T>(load_vectors<width>(from + group + i * lanes<T>)), to + group + i,
                    length);
      }
    }
  }
}

}  // namespace batchprox::cpu::BATCHPROX_ISA
