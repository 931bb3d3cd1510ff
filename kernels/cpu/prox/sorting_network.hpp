// Batcher's odd-even merge sort, as a list of comparisons made at compile time.
#pragma once

#include <array>

namespace batchprox::cpu {

// Puts the elements at two places in order.
struct Comparison {
  int first;
  int second;
};

template <class Visit>
constexpr void for_each_comparison(int size, Visit visit) {
  for (int run = 1; run < size; run *= 2) {
    for (int gap = run; gap > 0; gap /= 2) {
      for (int i = 0; i + gap < size; ++i) {
        // A merge first compares its two runs with each other, and then each odd stretch of `gap`
        // with the next.
        const bool leads = (i / gap % 2 == 0) == (gap == run);
        if (leads && i / (2 * run) == (i + gap) / (2 * run)) visit(Comparison{i, i + gap});
      }
    }
  }
}

template <int size>
inline constexpr auto sorting_network = [] {
  constexpr int count = [] {
    int seen = 0;
    for_each_comparison(size, [&](Comparison) { ++seen; });
    return seen;
  }();
  std::array<Comparison, count> network{};
  int filled = 0;
  for_each_comparison(size, [&](Comparison one) { network[filled++] = one; });
  return network;
}();

}  // namespace batchprox::cpu
