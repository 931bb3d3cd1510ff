// The whole prox of problems of a few scalars, from load to store in registers. At these sizes a
// tile's separate passes would cost more than the memory does. It gives the same bits as a tile.
#pragma once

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
  constexpr Index distance = policy::cpu::tile_bytes;
  // One for each cache line of a group.
  constexpr int advances = (blocks * sizeof(V) + 63) / 64;
  PrefetchCursor cursor{reinterpret_cast<std::uintptr_t>(x) + distance,
                        reinterpret_cast<std::uintptr_t>(y) + distance,
                        blocks * sizeof(V) / advances};
  const auto block = [&](V value, int i) {
    return weights.template block<weighted>(value, i * lanes<T>);
  };
  Index done = 0;
  for (; done + lanes<T> <= problems; done += lanes<T>) {
    BATCHPROX_UNROLLED
    for (int i = 0; i < advances; ++i) cursor.advance();
    std::array<V, blocks> values = load_columns<blocks>(x + done * blocks);
    Peaks<T, blocks, weighted> all;
    BATCHPROX_UNROLLED
    for (int i = 0; i < blocks; ++i) {
      all.terms[i] = Rule::term(block(values[i], i), V(1));
      all.key_sum = i == 0 ? all.terms[0].key : all.key_sum + all.terms[i].key;
    }
    const Attempt<V> attempt = scan_peaks(Rule{}, V(step), all, blocks, [] {}).attempt();
    if (!attempt.found.all()) break;

    BATCHPROX_UNROLLED
    for (int i = 0; i < blocks; ++i)
      values[i] = Rule::result(block(values[i], i), attempt.solution);
    store_columns<blocks>(values, y + done * blocks);
  }
  return done;
}

}  // namespace batchprox::cpu::BATCHPROX_ISA
