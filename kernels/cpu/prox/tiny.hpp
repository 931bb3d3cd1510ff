// The whole prox of problems of a few scalars, from load to store in registers. At these sizes a
// tile's separate passes would cost more than the memory does. It gives the same bits as a tile.
#pragma once

#include <utility>

#include "cpu/prox/rule_loops.hpp"
#include "cpu/prox/searches.hpp"
#include "cpu/prox/transpose.hpp"

namespace batchprox::cpu::BATCHPROX_ISA {

inline constexpr Index tiny_blocks = 4;

// `weights` are shared, and arranged for lanes. It stops at a group that is not full, or that has a
// problem which is not ordinary, and returns how many problems it has written.
template <class Rule, class T, bool weighted, int blocks>
BATCHPROX_LOOP Index tiny_prox(const T* x, Weights<T> weights, Index problems, T step, T* y) {
  using V = Vec<T>;
  constexpr Index distance = policy::cpu::prefetch_bytes;
  // One for each cache line of a group.
  constexpr int advances = (blocks * sizeof(V) + 63) / 64;
  PrefetchCursor cursor{reinterpret_cast<std::uintptr_t>(x) + distance,
                        reinterpret_cast<std::uintptr_t>(y) + distance,
                        blocks * sizeof(V) / advances};
  const auto block = [&](V value, int i) {
    return weights.template block<weighted>(value, i * lanes<T>);
  };
  const auto scan_group = [&](Index first) {
    BATCHPROX_UNROLLED
    for (int i = 0; i < advances; ++i) cursor.advance();
    const std::array<V, blocks> values = load_shuffled_columns<blocks>(x + first * blocks);
    Peaks<T, blocks, weighted> all;
    BATCHPROX_UNROLLED
    for (int i = 0; i < blocks; ++i) {
      all.terms[i] = Rule::term(block(values[i], i), V(1));
      all.key_sum = i == 0 ? all.terms[0].key : all.key_sum + all.terms[i].key;
    }
    return std::pair{values, scan_peaks(Rule{}, V(step), all, blocks, [] {})};
  };
  if (problems < lanes<T>) return 0;
  // A group's results wait for the next one's scan, so that their long chains overlap.
  auto next = scan_group(0);
  Index done = 0;
  for (; done + lanes<T> <= problems; done += lanes<T>) {
    std::array<V, blocks> values = next.first;
    const Attempt<V> attempt = next.second.attempt();
    if (done + 2 * lanes<T> <= problems) next = scan_group(done + lanes<T>);
    if (!attempt.found.all()) break;

    BATCHPROX_UNROLLED
    for (int i = 0; i < blocks; ++i)
      values[i] = Rule::result(block(values[i], i), attempt.solution);
    store_shuffled_columns<blocks>(values, y + done * blocks);
  }
  return done;
}

}  // namespace batchprox::cpu::BATCHPROX_ISA
