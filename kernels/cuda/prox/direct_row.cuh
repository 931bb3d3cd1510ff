// What the direct kernels share: a row that stays as it is stored, and all that is rare.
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

struct DirectWork {
  Batch<float> batch;
  Alignment alignment;
  int element_bytes;
  // From one row of a uniform batch to the next, which is nothing in an array that they share.
  int row_bytes;
  int row_weights;
  int row_center_bytes;
  int team;
  int team_shift;
  int peak_passes;
  Divider round_of;
  int block_rows;  // that a thread block takes
  int warp_rows;   // that a warp takes, which may be several for each team
  bool staged;
  std::ptrdiff_t x_to_y;  // in bytes
  Prefetch prefetch;
  Selection selections[policy::cuda::ragged_lane_lists];
};

// How many elements of `bytes` each lie between the last aligned pack and `address`.
BATCHPROX_HD int misalignment(const void* address, unsigned bytes) {
  const auto low_bits = static_cast<unsigned>(reinterpret_cast<std::uintptr_t>(address));
  return static_cast<int>(low_bits / bytes % pack_width<float>);
}

// Where a row's arrays start.
struct RowStart {
  const char* x;  // in global memory, or on the stage
  const float* weights;
  const char* center;
};

// A problem at dim 1, and the team that shares it. It is a BlockSet. A rule with bounds may always
// have a centre, and another has one only if the row `is_centered`.
template <class ItsFamily, bool is_weighted, bool is_centered = false>
struct DirectRow {
  using Family = ItsFamily;
  using Rule = AnyRule<Family>;
  static constexpr bool weighted = is_weighted;
  static constexpr bool centered = is_centered;
  static constexpr bool bounded = is_bounded<Rule>;

  const DirectWork& work;
  LockStepTeam& members;
  Index problem;
  RowStart start;
  int blocks;
  const Batch<float>& batch = work.batch;
  float lower = bounded ? batch.lower.common() : 0;
  float upper = bounded ? batch.upper.common() : 0;

  [[nodiscard]] __device__ Rule rule() const { return Rule(batch.kind); }
  [[nodiscard]] __device__ LockStepTeam& team() const { return members; }

  template <class Stored>
  [[nodiscard]] __device__ const Stored* x() const {
    return reinterpret_cast<const Stored*>(start.x);
  }
  template <class Stored>
  [[nodiscard]] __device__ Stored* y() const {
    return reinterpret_cast<Stored*>(const_cast<char*>(start.x) + work.x_to_y);
  }
  template <class Stored>
  [[nodiscard]] __device__ const Stored* center() const {
    return reinterpret_cast<const Stored*>(start.center);
  }
  [[nodiscard]] __device__ bool has_center() const { return centered || (bounded && batch.center); }

  [[nodiscard]] __device__ __forceinline__ Block<float> block_of(float x, float weight,
                                                                 float center) const {
    Block<float> block{bounded || centered ? x - center : x, weighted ? weight : 1, weighted};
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
    return block_of(widen(*advanced(x<Stored>(), i)), weighted ? *advanced(start.weights, i) : 1,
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

  // The centre is added back.
  template <class OneRule>
  [[nodiscard]] __device__ __forceinline__ static float result(const OneRule& one,
                                                               const Block<float>& block,
                                                               const Solution<float>& solution) {
    const float y = whole_result(one, block, solution);
    return centered ? y + block.center : y;
  }
  template <class OneRule>
  [[nodiscard]] __device__ __forceinline__ static FloatPack results(
      const OneRule& one, const BlockPack& pack, const Solution<float>& solution) {
    FloatPack all;
    for (int k = 0; k < pack_width<float>; ++k)
      all.at[k] = result(one, pack.at[k], solution.unscaled());
    return all;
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
template <class Row, class Own>
class DirectInputs {
  using AnyTerm = typename Row::Family::template Term<float>;
  static constexpr bool weighted = Row::weighted;

 public:
  Own own;

  __device__ __forceinline__ explicit DirectInputs(const Row& row)
      : own(row.team(), row.work.round_of, row.blocks), row_(row) {
    const bool aligned = row.work.alignment.rows;
#pragma unroll
    for (int j = 0; j < Own::capacity; ++j) {
      const bool may_be_spare = j >= Own::fewest_rounds;
      for (int k = 0; k < Own::width; ++k) {
        x_[j].at[k] = may_be_spare ? any_number<float>() : 0;
        weights_[j].at[k] = weighted && may_be_spare ? any_number<float>() : 1;
        center_[j].at[k] = 0;
      }
    }
    if constexpr (weighted) load_own_packs(row.start.weights, aligned, own, weights_);
    with_stored_type<float>(row.batch.storage, [&]<class Stored>(Stored /*type*/) {
      load_own_packs(row.template x<Stored>(), aligned, own, x_);
      if constexpr (Row::centered) {
        subtract_own_packs(row.template center<Stored>(), aligned, own, x_);
      } else if (row.has_center()) {
        load_own_packs(row.template center<Stored>(), aligned, own, center_);
      }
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

// Solves and writes a row that is not ordinary. A team with no blocks only keeps step. It is a
// call, so that the kernels of a family share its compilation.
template <class Row>
__device__ __noinline__ void solve_and_write(const DirectWork& work, Index problem, RowStart start,
                                             int blocks, TeamStorage* storage) {
  const Batch<float>& batch = work.batch;
  LockStepTeam team(work.team, storage);
  Row row{work, team, problem, start, blocks};
  team.sync();
  const Outcome<float> outcome =
      solve_carefully(row.rule(), batch.parameters(problem), row, blocks > 0);
  team.sync();
  float largest = 0;
#pragma unroll 1
  for (int i = team.rank(); i < blocks; i += team.size()) {
    const float y = outcome.or_nan(Row::result(row.rule(), row.any_block(i), outcome.solution));
    store_as(batch.storage, row.template y<char>(), i, y);
    largest = larger(largest, std::abs(y));
  }
  row.report(outcome, largest, blocks > 0);
}

// All teams of a warp come here together, whether their row `is_left` or not.
template <class Row>
__device__ __forceinline__ void finish_carefully(const Row& row, bool is_left) {
  // An array that the kernel never reads must not hold registers until here.
  const RowStart start{row.start.x, Row::weighted ? row.start.weights : nullptr,
                       Row::bounded || Row::centered ? row.start.center : nullptr};
  solve_and_write<Row>(row.work, row.problem, start, is_left ? row.blocks : 0,
                       row.team().storage());
}

}  // namespace batchprox::cuda
