#include "cpu/prox/strided_copy.hpp"

#include <algorithm>
#include <cstdint>
#include <utility>

#include "cpu/parallel.hpp"
#include "cpu/prox/policy.hpp"

namespace batchprox::cpu {
namespace {

// Shuffles within 16 bytes are all that a transposition needs, and every processor has those.
template <class Word>
struct Square {
  static constexpr int side = 16 / sizeof(Word);
  using Line [[gnu::vector_size(16)]] = Word;
  Line lines[side];

  template <int first, int... k>
  static Line zipped(Line a, Line b, std::integer_sequence<int, k...> /*lanes*/) {
    return Line{(k % 2 == 0 ? a : b)[first + k / 2]...};
  }

  template <int rounds = side>
  [[nodiscard, gnu::always_inline]] Square transposed() const {
    if constexpr (rounds == 1) {
      return *this;
    } else {
      constexpr std::make_integer_sequence<int, side> lanes;
      Square next;
#pragma GCC unroll 4
      for (int i = 0; i < side / 2; ++i) {
        next.lines[2 * i] = zipped<0>(lines[i], lines[i + side / 2], lanes);
        next.lines[2 * i + 1] = zipped<side / 2>(lines[i], lines[i + side / 2], lanes);
      }
      return next.template transposed<rounds / 2>();
    }
  }
};

// A matrix whose packed rows lie `pitch` apart.
template <Towards towards, class Word>
struct Matrix {
  static constexpr int side = Square<Word>::side;

  std::byte* strided;
  std::byte* packed;
  StridedAxis rows;
  StridedAxis columns;
  Index pitch;

  [[nodiscard]] std::byte* in_strided(Index row, Index column) const {
    return strided + (row * rows.stride + column * columns.stride) * Index{sizeof(Word)};
  }
  [[nodiscard]] std::byte* in_packed(Index row, Index column) const {
    return packed + (row * pitch + column) * Index{sizeof(Word)};
  }

  // Moves `side` rows of `count` columns. With fewer columns than that, a packed row spills over
  // into the next ones, which are written after it.
  [[gnu::always_inline]] void move_square(Index row, Index column, Index count) const {
    Square<Word> square;
#pragma GCC unroll 8
    for (int k = 0; k < side; ++k) {
      const Index own = column + std::min<Index>(k, count - 1);
      std::memcpy(&square.lines[k],
                  towards == Towards::packed ? in_strided(row, own) : in_packed(row + k, column),
                  16);
    }
    square = square.transposed();
#pragma GCC unroll 8
    for (int k = 0; k < side; ++k) {
      if (towards == Towards::packed) {
        std::memcpy(in_packed(row + k, column), &square.lines[k], 16);
      } else if (k < count) {
        std::memcpy(in_strided(row, column + k), &square.lines[k], 16);
      }
    }
  }

  // Moves rows [first, last) as squares, as far as it can, and returns where it stopped.
  [[nodiscard]] Index move_squares(Index first, Index last) const {
    const Matrix own = *this;
    if (columns.extent < side) {
      if (pitch != columns.extent) return first;
      // What spills over must stay within these rows, since another thread may have the next.
      for (; first + 2 * Index{side} <= last; first += side)
        own.move_square(first, 0, own.columns.extent);
      return first;
    }
    const Index end = last - (last - first) % side;
    for (Index next = 0; next < own.columns.extent; next += side) {
      const Index column = std::min(next, own.columns.extent - side);
      // The processor cannot foresee a stride of more than a page.
      for (Index k = column + 4 * Index{side};
           k < std::min(column + 5 * Index{side}, own.columns.extent); ++k) {
        __builtin_prefetch(own.in_strided(first, k));
        __builtin_prefetch(own.in_strided(last - 1, k));
      }
      for (Index row = first; row < end; row += side) own.move_square(row, column, side);
    }
    return end;
  }

  void move_rows(Index first, Index last) const {
    const Matrix own = *this;
    const auto move = [](std::byte* there, std::byte* here, auto copy) {
      towards == Towards::packed ? copy(here, there) : copy(there, here);
    };
    if (columns.stride == 1) {
      const Index bytes = columns.extent * Index{sizeof(Word)};
      for (Index row = first; row < last; ++row)
        move(own.in_strided(row, 0), own.in_packed(row, 0),
             [=](auto to, auto from) { copy_short(to, from, bytes); });
      return;
    }
    for (Index row = rows.stride == 1 ? move_squares(first, last) : first; row < last; ++row) {
      for (Index column = 0; column < own.columns.extent; ++column)
        move(own.in_strided(row, column), own.in_packed(row, column),
             [](auto to, auto from) { std::memcpy(to, from, sizeof(Word)); });
    }
  }
};

template <Towards towards, class Word>
void copy_words(Cpu backend, std::byte* strided, std::byte* packed,
                std::array<StridedAxis, 3> axes) {
  auto [outer, middle, inner] = axes;
  // Axes that follow each other in memory are one.
  const auto join = [](StridedAxis& first, StridedAxis& second) {
    if (second.extent == 1) second.stride = first.stride;
    if (first.extent == 1 || second.extent == 1 || first.stride == second.extent * second.stride)
      second.extent *= std::exchange(first.extent, 1);
  };
  join(middle, inner);
  join(outer, middle);

  // Of the first two axes, the one whose steps are shorter gives the rows of some matrices.
  const Index problem_pitch = middle.extent * inner.extent;
  const bool by_outer = outer.extent > 1 && outer.stride < middle.stride;
  const StridedAxis rows = by_outer ? outer : middle;
  const StridedAxis matrices = by_outer ? middle : outer;
  const Index matrix_pitch = by_outer ? inner.extent : problem_pitch;
  // So many rows stay in the first-level cache while their columns are moved.
  const Index together = std::max<Index>(4096 / inner.extent / 32, 1) * 32;
  const Index grain =
      std::max<Index>(policy::cpu::task_values / (together * inner.extent * matrices.extent), 1) *
      together;
  parallel_for(backend, rows.extent, grain, [&, columns = inner](Index first, Index last) {
    for (Index i = 0; i < matrices.extent; ++i) {
      const Matrix<towards, Word> matrix{strided + i * matrices.stride * Index{sizeof(Word)},
                                         packed + i * matrix_pitch * Index{sizeof(Word)}, rows,
                                         columns, by_outer ? problem_pitch : columns.extent};
      for (Index row = first; row < last; row += together)
        matrix.move_rows(row, std::min(row + together, last));
    }
  });
}

}  // namespace

void copy_strided(Cpu backend, Towards towards, std::byte* strided, std::byte* packed, Index bytes,
                  std::array<StridedAxis, 3> axes) {
  const auto copy = [&]<class Word>(Word) {
    (towards == Towards::packed
         ? copy_words<Towards::packed, Word>
         : copy_words<Towards::strided, Word>)(backend, strided, packed, axes);
  };
  bytes == 2 ? copy(std::uint16_t{}) : bytes == 4 ? copy(std::uint32_t{}) : copy(std::uint64_t{});
}

}  // namespace batchprox::cpu
