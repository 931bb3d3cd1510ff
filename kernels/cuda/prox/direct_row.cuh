// What the direct kernels share: a row that stays in global memory, and all that is rare.
#pragma once

#include "cuda/prox/global_packs.cuh"
#include "cuda/prox/launches.hpp"
#include "cuda/prox/newton.cuh"

namespace batchprox::cuda {

using BlockPack = Pack<Block<float>, pack_width<float>>;

// Which of a call's arrays can move in whole packs.
struct Alignment {
  bool rows;     // Every row of every array is made of aligned packs.
  bool weights;  // These two are aligned wherever y is.
  bool center;
};

// How many elements of `bytes` each lie between the last aligned pack and `address`.
BATCHPROX_HD int misalignment(const void* address, unsigned bytes) {
  const auto low_bits = static_cast<unsigned>(reinterpret_cast<std::uintptr_t>(address));
  return static_cast<int>(low_bits / bytes % pack_width<float>);
}

// A problem at dim 1, and the team that shares it. It is a BlockSet.
template <class Family, bool weighted>
struct DirectRow {
  // Only a rule with bounds comes here with a centre.
  static constexpr bool bounded = is_bounded<AnyRule<Family>>;

  const Batch<float>& batch;
  LockStepTeam& members;
  Index problem;
  Index first;
  int blocks;
  float lower = bounded ? batch.lower.common() : 0;
  float upper = bounded ? batch.upper.common() : 0;

  [[nodiscard]] __device__ AnyRule<Family> rule() const { return AnyRule<Family>(batch.kind); }
  [[nodiscard]] __device__ LockStepTeam& team() const { return members; }

  template <class Stored>
  [[nodiscard]] __device__ const Stored* x() const {
    return static_cast<const Stored*>(batch.x) + first;
  }
  template <class Stored>
  [[nodiscard]] __device__ Stored* y() const {
    return static_cast<Stored*>(batch.y) + first;
  }
  template <class Stored>
  [[nodiscard]] __device__ const Stored* center() const {
    return static_cast<const Stored*>(batch.center.data) + batch.center.start(first);
  }
  [[nodiscard]] __device__ const float* weights() const {
    return batch.weights.data + batch.weights.start(first);
  }
  [[nodiscard]] __device__ bool has_center() const { return bounded && batch.center; }

  [[nodiscard]] __device__ __forceinline__ Block<float> block_of(float x, float weight,
                                                                 float center) const {
    Block<float> block{bounded ? x - center : x, weighted ? weight : 1, weighted};
    block.center = center;
    block.lower = lower;
    block.upper = upper;
    return block;
  }
  [[nodiscard]] __device__ __forceinline__ BlockPack blocks_of(const FloatPack& x,
                                                               const FloatPack& weights,
                                                               const FloatPack& center) const {
    BlockPack pack;
    for (int k = 0; k < pack_width<float>; ++k)
      pack.at[k] = block_of(x.at[k], weights.at[k], center.at[k]);
    return pack;
  }

  template <class Stored>
  [[nodiscard]] __device__ __forceinline__ Block<float> block(int i) const {
    BATCHPROX_ASSERT(i >= 0 && i < blocks);
    return block_of(widen(x<Stored>()[i]), weighted ? weights()[i] : 1,
                    has_center() ? widen(center<Stored>()[i]) : 0);
  }
  [[nodiscard]] __device__ __forceinline__ Block<float> any_block(int i) const {
    return with_stored_type<float>(batch.storage,
                                   [&](auto stored) { return block<decltype(stored)>(i); });
  }
  template <class Visit>
  __device__ __forceinline__ void for_each(Visit visit) const {
#pragma unroll 1
    for (int i = members.rank(); i < blocks; i += members.size()) visit(any_block(i));
  }

  // Reports the problem if it is `present`. `largest` is the largest size that this thread wrote,
  // where the batch watches for overflow.
  __device__ __forceinline__ void report(const Outcome<float>& outcome, float largest,
                                         bool present) const {
    const bool overflows =
        batch.watch_overflow && members.max(largest) >= overflow_limit<float>(batch.storage);
    if (!present || members.rank() != 0) return;
    batch.report(rule(), problem, outcome);
    if (overflows) batch.status[problem] = Status::overflow;
  }
};

// A thread's packs of a row's arrays, for RegisterTerms.
template <class Family, bool weighted, class Own>
class DirectInputs {
  using Row = DirectRow<Family, weighted>;
  using AnyTerm = typename Family::template Term<float>;

 public:
  __device__ __forceinline__ DirectInputs(const Row& row, const Own& own, bool aligned)
      : row_(row) {
#pragma unroll
    for (int j = 0; j < Own::capacity; ++j) {
      const bool may_be_spare = j >= Own::fewest_rounds;
      for (int k = 0; k < Own::width; ++k) {
        x_[j].at[k] = may_be_spare ? any_number<float>() : 0;
        weights_[j].at[k] = weighted && may_be_spare ? any_number<float>() : 1;
        center_[j].at[k] = 0;
      }
    }
    if constexpr (weighted) load_own_packs(row.weights(), aligned, own, weights_);
    with_stored_type<float>(row.batch.storage, [&]<class Stored>(Stored /*type*/) {
      load_own_packs(row.template x<Stored>(), aligned, own, x_);
      if (row.has_center()) load_own_packs(row.template center<Stored>(), aligned, own, center_);
    });
  }

  [[nodiscard]] __device__ __forceinline__ BlockPack pack(int j) const {
    return row_.blocks_of(x_[j], weights_[j], center_[j]);
  }
  // Each term takes over the registers of its block's inputs.
  [[nodiscard]] __device__ __forceinline__ AnyTerm spare(int j, int k) const {
    AnyTerm term{x_[j].at[k], weights_[j].at[k]};
    if constexpr (Row::bounded) term.cap = center_[j].at[k];
    return term;
  }

 private:
  const Row& row_;
  FloatPack x_[Own::capacity];
  FloatPack weights_[Own::capacity];
  FloatPack center_[Own::capacity];
};

template <class Rule>
__device__ __forceinline__ FloatPack results_of(const Rule& rule, const BlockPack& blocks,
                                                const Solution<float>& solution) {
  FloatPack results;
  for (int k = 0; k < pack_width<float>; ++k)
    results.at[k] = whole_result(rule, blocks.at[k], solution);
  return results;
}

// Solves and writes a row that is not ordinary. A team with no blocks only keeps step. It is a
// call, so that the kernels of a family share its compilation.
template <class Family, bool weighted>
__device__ __noinline__ void finish_carefully(const Batch<float>& batch, Index problem, Index first,
                                              int blocks, int team_size, TeamStorage* storage) {
  LockStepTeam team(team_size, storage);
  DirectRow<Family, weighted> row{batch, team, problem, first, blocks};
  team.sync();
  const Outcome<float> outcome =
      solve_carefully(row.rule(), batch.parameters(problem), row, blocks > 0);
  team.sync();
  float largest = 0;
#pragma unroll 1
  for (int i = team.rank(); i < blocks; i += team.size()) {
    const float y = outcome.status == Status::ok
                        ? whole_result(row.rule(), row.any_block(i), outcome.solution)
                        : not_a_number<float>;
    store_as(batch.storage, batch.y, first + i, y);
    largest = larger(largest, std::abs(y));
  }
  row.report(outcome, largest, blocks > 0);
}

}  // namespace batchprox::cuda
