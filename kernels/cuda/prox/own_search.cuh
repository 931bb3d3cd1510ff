// The solver of Method::newton, for on_chip.cuh.
#pragma once

#include "cuda/prox/newton.cuh"
#include "cuda/prox/refine.cuh"

namespace batchprox::cuda {

// A thread's packs of a row in a tile.
template <class AnyRow, class Own>
struct TileInputs {
  using T = typename Own::T;
  using AnyTerm = typename AnyRow::Rule::Family::template Term<T>;
  static constexpr bool are_rounded = AnyRow::width != pack_width<T>;

  const AnyRow& row;
  Own own{row.team(), row.layout().round_of, row.blocks()};

  [[nodiscard]] __device__ __forceinline__ Pack<Block<T>, Own::width> pack(int j) const {
    return rounded<T>(j > 0 ? row.pack(own.start(j)) : row.last_pack(own.start(0), own.valid()));
  }
  [[nodiscard]] __device__ __forceinline__ Pack<Block<T>, Own::width> pack_at(int i) const {
    return rounded<T>(row.pack(i));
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
    using Key = KeyNumber<T, Family>;
    constexpr int items = items_in_registers<T, Family>(weighted);
    constexpr int width = pack_width<T>;
    using Own = OwnPacks<Key, 1, items / width, (items < most_items<T, Family>(weighted)), width>;
    using Inputs = TileInputs<std::remove_reference_t<decltype(row)>, Own>;
    const AnyRule<Family> rule = row.rule();
    const bool present = row.blocks() > 0;
    const Inputs inputs{row};
    const Parameters<Key> keyed = rounded<Key>(parameters);
    RowSearch<AnyRule<Family>, weighted, Inputs> search(rule, keyed, row.team(), inputs,
                                                        row.layout().peak_passes);
    Goal<Key> goal = search.goal(present);
    Attempt<T> attempt;
    if constexpr (std::is_same_v<Key, T>) {
      attempt = search.solve(goal, row.window().blocks);
    } else {
      goal.wanted = present && is_worth_estimating(goal, keyed.step);
      attempt = refine(row, parameters, search.solve(goal, row.window().blocks), goal.equation.b);
    }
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
