// Which blocks of a row a thread holds in registers. Every kernel that searches on chip shares
// this order, and so gives a problem the same bits.
#pragma once

#include "cuda/prox/copy.cuh"

namespace batchprox::cuda {

// Thread r of the team holds the packs r, r + size, and so on: one in each round. Only a row's last
// round can be short, so that round comes first here, where the code that masks it is needed once.
// The row has from `fewest` to `most` rounds. If it `may_overflow` it can have more, and its first
// rounds are then extra: they have no registers and no number.
template <class Number, int fewest, int most, bool may_overflow = false,
          int its_width = pack_width<Number>>
class OwnPacks {
 public:
  using T = Number;
  static constexpr int width = its_width;
  static constexpr int fewest_rounds = fewest;
  static constexpr int capacity = most;
  static constexpr bool has_extras = may_overflow;

  __device__ __forceinline__ OwnPacks(const LockStepTeam& team, Divider round_of, int blocks)
      : whole_rounds_(most > 1 ? round_of(blocks - 1) : 0),
        first_(team.rank() * width),
        stride_(team.size() * width) {
    BATCHPROX_ASSERT(whole_rounds_ + 1 >= fewest && (may_overflow || whole_rounds_ < most));
    // Hidden from the compiler, which would else keep every pack's offset in a register.
    if (most > 4) asm volatile("" : "+r"(stride_));
    last_ = first_ + whole_rounds_ * stride_;
    valid_ = blocks - last_;
    if (may_overflow) first_ = max(first_, last_ - (most - 1) * stride_);
  }

  // Calls body(the block at which it starts) for each extra pack.
  template <class Body>
  __device__ __forceinline__ void for_each_extra(Body body) const {
#pragma unroll 1
    for (int i = first_ - (whole_rounds_ - (most - 1)) * stride_; i < first_; i += stride_) body(i);
  }

  // The block at which pack j starts, and the step from pack 1 to the next.
  [[nodiscard]] __device__ int start(int j) const {
    return j > 0 ? first_ + (j - 1) * stride_ : last_;
  }
  [[nodiscard]] __device__ int stride() const { return stride_; }
  // Pack 0 has this many blocks, if that is from 0 to `width`.
  [[nodiscard]] __device__ int valid() const { return valid_; }
  [[nodiscard]] __device__ bool has_pack(int j) const { return j < fewest || j <= whole_rounds_; }
  [[nodiscard]] __device__ bool has_block(int j, int k) const { return j > 0 || k < valid_; }

  // The loop is unrolled, so that j can index registers.
  template <class Body>
  __device__ __forceinline__ void for_each(Body body) const {
#pragma unroll
    for (int j = 0; j < most; ++j) {
      if (!has_pack(j)) break;
      body(j);
    }
  }

 private:
  int whole_rounds_;
  int first_;
  int stride_;
  int last_;
  int valid_;
};

// For the packs past a row, which are never read. A register that is not written on every path
// counts as live all through a kernel. Unlike a constant, this is written once, and not again at
// every exit from a loop over the packs.
template <class T>
__device__ __forceinline__ T any_number() {
  T number;
  if constexpr (sizeof(T) == 4) {
    asm volatile("mov.b32 %0, 0;" : "=f"(number));
  } else {
    asm volatile("mov.b64 %0, 0;" : "=d"(number));
  }
  return number;
}

}  // namespace batchprox::cuda
