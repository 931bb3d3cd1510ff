// The whole prox of problems of a few scalars, from load to store in registers. At these sizes a
// tile's separate passes would cost more than the memory does. It gives the same bits as a tile.
#pragma once

#include "cpu/prox/rule_loops.hpp"
#include "cpu/prox/searches.hpp"

namespace batchprox::cpu::BATCHPROX_ISA {

inline constexpr Index tiny_blocks = 4;

// The weights are `shared`, and arranged for lanes, or else the problems' `own`. It stops at a
// group that is not full, or that has a problem which is not ordinary, and returns how many
// problems it has written.
template <class Rule, class T, bool weighted, int blocks>
BATCHPROX_LOOP Index tiny_prox(const T* x, Weights<T> shared, const T* own, Index problems, T step,
                               T* y) {
  using V = Vec<T>;
  constexpr Index distance = policy::cpu::prefetch_bytes;
  constexpr int advances = (blocks * sizeof(V) + 63) / 64;  // one for each cache line of a group
  PrefetchCursor cursor{reinterpret_cast<std::uintptr_t>(x) + distance,
                        reinterpret_cast<std::uintptr_t>(y) + distance,
                        blocks * sizeof(V) / advances};
  Scratch scratch;
  T arranged[blocks * lanes<T>];
  Weights<T> in_columns = shared;
  Weights<T> in_rows;
  if (weighted && own == nullptr) {
    for (int i = 0; i < blocks * lanes<T>; ++i) arranged[i] = shared.plain[i % blocks * lanes<T>];
    in_rows = with_powers<T>(arranged, blocks * lanes<T>, scratch);
  }
  const auto scan_group = [&](Index first) {
    BATCHPROX_UNROLLED
    for (int i = 0; i < advances; ++i) cursor.advance();
    const std::array<V, blocks> values = load_columns<blocks>(x + first * blocks);
    if (weighted && own != nullptr) {
      store_vectors(load_columns<blocks>(own + first * blocks), arranged);
      in_columns = {arranged,
                    own + smaller(first * blocks + distance / Index{sizeof(T)}, problems * blocks)};
    }
    Peaks<T, blocks, weighted> all;
    BATCHPROX_UNROLLED
    for (int i = 0; i < blocks; ++i) {
      all.terms[i] =
          checked_term<Rule>(in_columns.template block<weighted>(values[i], i * lanes<T>));
      all.key_sum = i == 0 ? all.terms[0].key : all.key_sum + all.terms[i].key;
    }
    return scan_peaks(Rule{}, Parameters<V>{step}, all, blocks, [] {});
  };

  // Three groups are under way at a time, so that their long chains overlap.
  const Index last = problems - lanes<T>;
  if (last < 0) return 0;
  const RowMapper<T> rows(blocks);
  LaneScan<T> scan;
  Attempt<V> attempt = scan.attempt();
  Index done = -2 * lanes<T>;
  // A start of its own makes the loop faster, but with weights it would only be more to compile.
  if constexpr (!weighted) {
    attempt = scan_group(0).attempt();
    scan = scan_group(smaller(lanes<T>, last));
    done = 0;
  }
  for (; done < 0 || (done <= last && attempt.found.all()); done += lanes<T>) {
    const Solution<V> solution = attempt.solution;
    attempt = scan.attempt();
    if (weighted && own != nullptr) in_rows = {own + larger(done, 0) * blocks, own};
    BATCHPROX_UNROLLED
    for (int k = 0; k < blocks; ++k) {
      if (done < 0) break;
      const Index i = done * blocks + k * lanes<T>;
      Rule::result(in_rows.template block<weighted>(V::load(x + i), k * lanes<T>),
                   picked(solution, [&](const V& all) { return rows.spread(all, k); }))
          .store(y + i);
    }
    scan = scan_group(smaller(done + 2 * lanes<T>, last));
  }
  return done;
}

}  // namespace batchprox::cpu::BATCHPROX_ISA
