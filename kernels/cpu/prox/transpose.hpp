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

// Rows of three. As 3 and the number of lanes have no common factor, a column's elements lie in
// different lanes of the group's three vectors: two selections collect them, and one permutation
// puts them in order.
template <class T>
class Triples {
 public:
  using Three = std::array<Vec<T>, 3>;

  BATCHPROX_HD static Three columns(const Three& rows) {
    Three v;
    BATCHPROX_UNROLLED
    for (int k = 0; k < 3; ++k) {
      v[k] = permuted(select(holds(0, k), rows[0], select(holds(1, k), rows[1], rows[2])),
                      tables.lane_of_row[k]);
    }
    return v;
  }

  BATCHPROX_HD static Three rows(const Three& columns) {
    Three mixed;
    Three v;
    BATCHPROX_UNROLLED
    for (int k = 0; k < 3; ++k) mixed[k] = permuted(columns[k], tables.row_of_lane[k]);
    BATCHPROX_UNROLLED
    for (int m = 0; m < 3; ++m)
      v[m] = select(holds(m, 0), mixed[0], select(holds(m, 1), mixed[1], mixed[2]));
    return v;
  }

 private:
  struct Tables {
    T lane_modulo_3[lanes<T>];
    Bits<T> lane_of_row[3][lanes<T>];  // These two are for each column.
    Bits<T> row_of_lane[3][lanes<T>];
  };
  static constexpr Tables tables = [] {
    Tables all{};
    for (int i = 0; i < 3 * lanes<T>; ++i) {
      all.lane_modulo_3[i % lanes<T>] = static_cast<T>(i % lanes<T> % 3);
      all.lane_of_row[i % 3][i / 3] = i % lanes<T>;
      all.row_of_lane[i % 3][i % lanes<T>] = i / 3;
    }
    return all;
  }();

  // The lanes of a vector of the rows that hold elements of a column.
  BATCHPROX_HD static VecMask<T> holds(int vector, int column) {
    return Vec<T>::load(tables.lane_modulo_3) ==
           static_cast<T>((column + 2 * vector * lanes<T>) % 3);
  }
  BATCHPROX_HD static Vec<T> permuted(Vec<T> vector, const Bits<T>* order) {
    return hn::TableLookupLanes(vector.raw, hn::SetTableIndices(tag<T>, order));
  }
};

// The first strip of a group of rows, not yet transposed.
template <class T>
BATCHPROX_HD Strip<T> load_strip(const T* rows, Index length) {
  Strip<T> strip;
  BATCHPROX_UNROLLED
  for (int k = 0; k < strip_width<T>; ++k)
    strip[k] = load_pieces(tag<T>, rows + k * length, strip_width<T> * length);
  return strip;
}

// The columns of a group of rows of any length up to 4.
template <int length, class T>
BATCHPROX_HD std::array<Vec<T>, length> load_columns(const T* rows) {
  std::array<Vec<T>, length> v;
  if constexpr (length == 4) {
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
    v = Triples<T>::columns(load_vectors<3>(rows));
  }
  return v;
}

template <class T>
BATCHPROX_HD void store_strip(const Strip<T>& strip, T* rows, Index length) {
  BATCHPROX_UNROLLED
  for (int k = 0; k < strip_width<T>; ++k)
    store_pieces(strip[k].raw, tag<T>, rows + k * length, strip_width<T> * length);
}

template <int length, class T>
BATCHPROX_HD void store_columns(const std::array<Vec<T>, length>& v, T* rows) {
  if constexpr (length % strip_width<T> == 0) {
    BATCHPROX_UNROLLED
    for (int i = 0; i < length; i += strip_width<T>) {
      Strip<T> strip;
      BATCHPROX_UNROLLED
      for (int k = 0; k < strip_width<T>; ++k) strip[k] = v[i + k];
      store_strip(transposed<T>(strip), rows + i, length);
    }
  } else if constexpr (length == 1) {
    v[0].store(rows);
  } else if constexpr (length == 2) {
    hn::StoreInterleaved2(v[0].raw, v[1].raw, tag<T>, rows);
  } else {
    store_vectors(Triples<T>::rows(v), rows);
  }
}

// The even 128-bit pieces of both vectors, and their odd ones. It is its own inverse.
template <class T>
BATCHPROX_HD std::array<Vec<T>, 2> exchanged_pieces(const Vec<T>& one, const Vec<T>& other) {
  return {hn::OddEvenBlocks(hn::SwapAdjacentBlocks(other.raw), one.raw),
          hn::OddEvenBlocks(other.raw, hn::SwapAdjacentBlocks(one.raw))};
}

// The same two for a caller to whom it does not matter which row a lane holds. They move whole
// vectors where they can.
template <int length, class T>
BATCHPROX_HD std::array<Vec<T>, length> load_shuffled_columns(const T* rows) {
  if constexpr (length == strip_width<T>) {
    return transposed<T>(load_vectors<length>(rows));
  } else if constexpr (length == 2 * strip_width<T> && lanes<T> >= length) {
    const std::array<Vec<T>, 4> v = load_vectors<length>(rows);
    const auto [first, second] = exchanged_pieces(v[0], v[1]);
    const auto [third, fourth] = exchanged_pieces(v[2], v[3]);
    const Strip<T> left = transposed<T>({first, third});
    const Strip<T> right = transposed<T>({second, fourth});
    return {left[0], left[1], right[0], right[1]};
  } else {
    return load_columns<length>(rows);
  }
}

template <int length, class T>
BATCHPROX_HD void store_shuffled_columns(const std::array<Vec<T>, length>& v, T* rows) {
  if constexpr (length == strip_width<T>) {
    store_vectors(transposed<T>(v), rows);
  } else if constexpr (length == 2 * strip_width<T> && lanes<T> >= length) {
    const Strip<T> left = transposed<T>({v[0], v[1]});
    const Strip<T> right = transposed<T>({v[2], v[3]});
    store_vectors(exchanged_pieces(left[0], right[0]), rows);
    store_vectors(exchanged_pieces(left[1], right[1]), rows + 2 * lanes<T>);
  } else {
    store_columns<length>(v, rows);
  }
}

// For a group of rows that are no longer than a vector: which row each of its elements belongs to.
template <class T>
class RowOwners {
 public:
  BATCHPROX_HD explicit RowOwners(Index length) {
    BATCHPROX_ASSERT(length <= lanes<T>);
    Bits<T> rows[lanes<T> * lanes<T> + lanes<T>];
    for (Index k = 0; k < lanes<T>; ++k)
      hn::StoreU(hn::Set(tag<Bits<T>>, static_cast<Bits<T>>(k)), tag<Bits<T>>, rows + k * length);
    for (Index k = 0; k < length; ++k)
      permutations_[k] = hn::SetTableIndices(tag<T>, rows + k * lanes<T>);
  }

  // From a number for each row, one for each element of the group's vector k.
  [[nodiscard]] BATCHPROX_HD Vec<T> spread(const Vec<T>& numbers, Index k) const {
    return hn::TableLookupLanes(numbers.raw, permutations_[k]);
  }

 private:
  decltype(hn::SetTableIndices(tag<T>, std::declval<const Bits<T>*>())) permutations_[lanes<T>];
};

// Calls body with `length`, from 1 to 4, as a constant.
template <class Body>
BATCHPROX_HD auto with_short_length(Index length, Body&& body) {
  BATCHPROX_ASSERT(1 <= length && length <= 4);
  if (length == 1) return body(std::integral_constant<int, 1>{});
  if (length == 2) return body(std::integral_constant<int, 2>{});
  if (length == 3) return body(std::integral_constant<int, 3>{});
  return body(std::integral_constant<int, 4>{});
}

enum class Into { columns, rows };

// Transposes whole groups. Their columns follow each other, so a group keeps its place. On their
// way into columns, the numbers pass through `change`.
template <Into into, class T, class Change = std::identity>
BATCHPROX_LOOP void transpose(const T* from, Index groups, Index length, T* to,
                              PrefetchCursor& shared_cursor, Change change = {}) {
  constexpr int width = strip_width<T>;
  LocalCursor cursor(shared_cursor);
  const Index end = groups * length * lanes<T>;
  if (length <= 4) {
    return with_short_length(length, [&](auto fixed) {
      for (Index group = 0; group < end; group += fixed * lanes<T>) {
        cursor.advance(fixed);
        if constexpr (into == Into::columns) {
          store_vectors(load_columns<fixed()>(from + group), to + group, change);
        } else {
          store_columns<fixed()>(load_vectors<fixed()>(from + group), to + group);
        }
      }
    });
  }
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
