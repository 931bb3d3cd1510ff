// Batcher's odd-even merge sort, as a list of comparisons made at compile time.
#pragma once

#include <bit>
#include <utility>

#include "batchprox/detail/config.hpp"

namespace batchprox::detail {

// Puts the elements at two places in order.
struct Comparison {
  int first;
  int second;
};

// Each half is finished before the other begins, so that few values are in use at a time and they
// can stay in registers.
template <int size>
class SortingNetwork {
 public:
  constexpr SortingNetwork() { sort(0, std::bit_ceil(unsigned{size})); }

  [[nodiscard]] constexpr const Comparison* begin() const { return list_; }
  [[nodiscard]] constexpr const Comparison* end() const { return list_ + count_; }

 private:
  constexpr void sort(int first, int length) {
    if (length == 1) return;
    sort(first, length / 2);
    sort(first + length / 2, length / 2);
    merge(first, length, 1);
  }

  // Merges the sorted halves of `length` elements that lie `gap` apart.
  constexpr void merge(int first, int length, int gap) {
    if (length == 2) return add(first, first + gap);
    merge(first, length / 2, 2 * gap);
    merge(first + gap, length / 2, 2 * gap);
    for (int i = 1; i + 1 < length; i += 2) add(first + i * gap, first + (i + 1) * gap);
  }

  constexpr void add(int first, int second) {
    if (second < size) list_[count_++] = {first, second};
  }

  Comparison list_[size * size] = {};
  int count_ = 0;
};

template <int size>
inline constexpr SortingNetwork<size> sorting_network;

template <int size, std::size_t i>
inline constexpr Comparison nth_comparison = sorting_network<size>.begin()[i];
template <int size>
inline constexpr std::size_t comparisons =
    sorting_network<size>.end() - sorting_network<size>.begin();

// Calls order(first, second) for each comparison, with constants that can name registers.
template <int size, class Order>
BATCHPROX_HD void for_each_comparison(Order order) {
  [&]<std::size_t... i>(std::index_sequence<i...>) {
    (order(std::integral_constant<int, nth_comparison<size, i>.first>::value,
           std::integral_constant<int, nth_comparison<size, i>.second>::value),
     ...);
  }(std::make_index_sequence<comparisons<size>>{});
}

}  // namespace batchprox::detail
