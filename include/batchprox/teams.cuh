// A group of GPU threads that work on one problem, and its reductions.
#pragma once

#include "batchprox/threshold.hpp"

namespace batchprox {

/// 1, 2, 4, 8, 16 or 32 neighbouring lanes of a warp, or a whole thread block.
/// All members call each collective together, and all get the same bits back. A size that the
/// compiler knows costs nothing at run time.
class Team {
 public:
  /// Shared memory for a team wider than a warp. Synchronise the block before it serves another.
  struct TempStorage {
    double2 slots[2][32];
  };

  /// `size` is a power of two up to 32, or else the block's size, a multiple of 32. `thread` is the
  /// caller's number within its block.
  __device__ explicit Team(int size, TempStorage* storage = nullptr, unsigned thread = threadIdx.x)
      : size_(size),
        rank_(size > 32 ? thread : thread & (size - 1)),
        mask_(size >= 32 ? ~0U : ((1U << size) - 1) << (thread & 31 & -size)),
        storage_(storage) {}

  /// For `thread`, in a block of more than one dimension.
  __device__ static unsigned linear_thread() {
    return threadIdx.x + blockDim.x * (threadIdx.y + blockDim.y * threadIdx.z);
  }

  [[nodiscard]] __device__ int size() const { return size_; }
  [[nodiscard]] __device__ int rank() const { return rank_; }

  /// Orders the members' memory accesses.
  __device__ void sync() const {
    if (size_ > 32) {
      __syncthreads();
    } else {
      __syncwarp(mask_);
    }
  }

  /// Combines a number, or `ActiveSums`, by a commutative operation, always in the same order.
  template <class Value, class Combine>
  __device__ __forceinline__ Value reduce(Value value, Value identity, Combine combine) {
    if (size_ == 1) return value;
    value = butterfly(value, size_, combine);
    if (size_ <= 32) return value;
    // Alternating between two rows of slots saves a second barrier.
    auto* slots = reinterpret_cast<Value*>(storage_->slots[row_ ^= 1]);
    if (rank_ % 32 == 0) slots[rank_ / 32] = value;
    __syncthreads();
    const int warps = size_ / 32;
    const int warp = rank_ & ((1 << (32 - __clz(warps - 1))) - 1);
    return butterfly(warp < warps ? slots[warp] : identity, warps, combine);
  }

  template <class T>
  __device__ __forceinline__ T sum(T value) {
    return reduce(value, T{}, [](T a, T b) { return plus(a, b); });
  }

  template <class T>
  __device__ __forceinline__ T max(T value) {
    return reduce(value, -detail::infinity<T>, [](T a, T b) { return detail::larger(a, b); });
  }

 private:
  // A sum that took in the caller's last product would round differently in the two lanes.
  __device__ static float plus(float a, float b) { return __fadd_rn(a, b); }
  __device__ static double plus(double a, double b) { return __dadd_rn(a, b); }
  template <class Value>
  __device__ static Value plus(Value a, Value b) {
    if constexpr (std::is_integral_v<Value>) {
      return a + b;
    } else {
      return {plus(a.moment, b.moment), plus(a.slope, b.slope)};
    }
  }
  template <class Value, class Shuffle>
  __device__ __forceinline__ static Value each(Value value, Shuffle shuffle) {
    if constexpr (std::is_arithmetic_v<Value>) {
      return shuffle(value);
    } else {
      return {shuffle(value.moment), shuffle(value.slope)};
    }
  }

  // `lanes` is at least 2.
  template <class Value, class Combine>
  __device__ __forceinline__ Value butterfly(Value value, int lanes, Combine combine) const {
    for (int distance = 1; distance < 32; distance *= 2) {
      value =
          combine(value, each(value, [&](auto v) { return __shfl_xor_sync(mask_, v, distance); }));
      if (lanes <= 2 * distance) break;
    }
    return value;
  }

  int size_;
  int rank_;
  unsigned mask_;
  TempStorage* storage_;
  int row_ = 0;
};

}  // namespace batchprox
