// The solver of Method::newton, for on_chip.cuh.
#pragma once

#include "cuda/prox/newton.cuh"
#include "cuda/prox/row.cuh"

namespace batchprox::cuda {

// A thread's packs of a row in a tile.
template <class AnyRow, class Own>
struct TileInputs {
  using T = typename Own::T;
  using AnyTerm = typename AnyRow::Rule::Family::template Term<T>;

  const AnyRow& row;
  const Own& own;

  __device__ TileInputs(const AnyRow& its_row, const Own& its_own) : row(its_row), own(its_own) {}
  [[nodiscard]] __device__ __forceinline__ Pack<Block<T>, Own::width> pack(int j) const {
    return j > 0 ? row.pack(own.start(j)) : row.last_pack(own.start(0), own.valid());
  }
  [[nodiscard]] __device__ __forceinline__ AnyTerm spare(int /*j*/, int /*k*/) const {
    AnyTerm term{any_number<T>(), AnyRow::weighted ? any_number<T>() : T{1}};
    if constexpr (requires { term.cap; }) term.cap = any_number<T>();
    return term;
  }
};

struct OwnSearch {
  static constexpr bool differentiates = true;
  template <class T>
  static constexpr Loops loops = sizeof(T) == 4 ? Loops::quick : Loops::quick_results;

  template <class T, class Family, bool weighted>
  __device__ __forceinline__ static Outcome<T> solve(Row<T, Family, weighted, loops<T>>& row,
                                                     Parameters<T> parameters) {
    using Own = OwnPacks<T, 1, packs_per_thread<T, Family, weighted>>;
    const AnyRule<Family> rule = row.rule();
    const bool present = row.blocks() > 0;
    const Own own(row.team(), row.layout().round_of, row.blocks());
    RegisterTerms<Family, weighted, Own> terms(rule, row.team(), own, TileInputs{row, own},
                                               row.layout().peak_passes);
    const Attempt<T> attempt = terms.solve(rule, parameters, present, row.window().blocks);
    Outcome<T> outcome{attempt.solution};
    if (row.team().any(present && !attempt.found)) {
      const Outcome<T> careful = solve_carefully(rule, parameters, row, present && !attempt.found);
      if (!attempt.found) outcome = careful;
      row.team().sync();
    }
    return outcome;
  }
};

}  // namespace batchprox::cuda
