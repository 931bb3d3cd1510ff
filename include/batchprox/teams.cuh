// GPU threads that work on one problem, and their reductions.
#pragma once

#include "batchprox/threshold.hpp"

namespace batchprox {

/// Neighbouring values that move in one instruction.
template <class T, int width = 4>
struct alignas(sizeof(T) * width < 16 ? sizeof(T) * width : 16) Pack {
  static constexpr int size = width;
  T at[width];
};

namespace detail {

struct TeamStorage {
  double2 slots[2][32];
};

// With `lock_step`, all teams of a warp make every call together. The shuffles' mask is then a
// constant, which saves five instructions and a stall at each level of a reduction.
template <bool lock_step>
class BasicTeam {
 public:
  /// Shared memory for a team wider than a warp. Synchronise the thread block before it serves
  /// another team.
  using TempStorage = TeamStorage;

  /// `size` is a power of two up to 32, or else the thread block's size, a multiple of 32. `thread`
  /// is the caller's number within its thread block.
  __device__ explicit BasicTeam(int size, TempStorage* storage = nullptr,
                                unsigned thread = threadIdx.x)
      : size_(size),
        rank_(static_cast<int>(size > 32 ? thread : thread & (size - 1))),
        lanes_(size >= 32 ? ~0U : ((1U << size) - 1) << (thread & 31 & -size)),
        storage_(storage) {}

  /// For `thread`, in a thread block of more than one dimension.
  __device__ static unsigned linear_thread() {
    return threadIdx.x + blockDim.x * (threadIdx.y + blockDim.y * threadIdx.z);
  }

  [[nodiscard]] __device__ int size() const { return size_; }
  [[nodiscard]] __device__ int rank() const { return rank_; }
  [[nodiscard]] __device__ TempStorage* storage() const { return storage_; }

  /// Orders the members' memory accesses.
  __device__ void sync() const {
    if (size_ > 32) {
      __syncthreads();
    } else {
      __syncwarp(mask());
    }
  }

  /// For a condition that the members agree on: whether any team that keeps step with this has it.
  [[nodiscard]] __device__ bool any(bool condition) const {
    return lock_step ? __any_sync(~0U, condition) : condition;
  }

  /// Whether every member has the condition.
  [[nodiscard]] __device__ bool all(bool condition) const {
    if (size_ > 32) return __syncthreads_and(condition) != 0;
    return (__ballot_sync(mask(), !condition) & lanes_) == 0;
  }

  /// Combines a number, or a small struct, by a commutative operation, always in the same order.
  template <class Value, class Combine>
  __device__ __forceinline__ Value reduce(Value value, Value identity, Combine combine) {
    if (size_ == 1) return value;
    // A whole warp is spared the test after each level, except in double, where kernels have no
    // registers to spare for a second copy.
    constexpr bool in_float = alignof(Value) == alignof(float);
    value =
        in_float && size_ >= 32 ? butterfly(value, 32, combine) : butterfly(value, size_, combine);
    if (size_ <= 32) return value;
    const Value* const slots = share(value);
    if (size_ == 64) return combine(slots[0], slots[1]);
    const int warps = size_ >> 5;
    const int warp = rank_ & (warps > 16 ? 31 : warps > 8 ? 15 : warps > 4 ? 7 : 3);
    value = warp < warps ? slots[warp] : identity;
    if constexpr (in_float) {
      value = butterfly(value, warps, combine);
    } else {
#pragma unroll 1
      for (int distance = 1; distance < warps; distance *= 2)
        value = combine(value, exchanged(value, distance));
    }
    return value;
  }

  template <class T>
  __device__ __forceinline__ T sum(T value) {
    return reduce(value, T{}, [](T a, T b) { return plus(a, b); });
  }

  template <class T>
  __device__ __forceinline__ T max(T value) {
#if defined(__CUDA_ARCH__) && __CUDA_ARCH__ >= 800
    // A warp compares integers in one instruction. The library's kernels never pass NaN here.
    if constexpr (lock_step && std::is_same_v<T, float>) {
      if (size_ >= 32) {
        int bits = __reduce_max_sync(~0U, ordered(__float_as_int(value)));
        if (size_ > 32) bits = __reduce_max_sync(~0U, share(bits)[min(rank_ & 31, size_ / 32 - 1)]);
        return __int_as_float(ordered(bits));
      }
      __builtin_assume(size_ < 32);
    }
#endif
    return reduce(value, -infinity<T>, [](T a, T b) { return larger(a, b); });
  }

 private:
  [[nodiscard]] __device__ unsigned mask() const { return lock_step ? ~0U : lanes_; }

  // Returns the value of each warp. Alternating between two rows of slots saves a second barrier.
  template <class Value>
  __device__ __forceinline__ const Value* share(Value value) {
    BATCHPROX_ASSERT(size_ / 32 * sizeof(Value) <= sizeof storage_->slots[0]);
    auto* slots = reinterpret_cast<Value*>(storage_->slots[row_ ^= 1]);
    if ((rank_ & 31) == 0) slots[rank_ >> 5] = value;
    __syncthreads();
    return slots;
  }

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

  template <class Value>
  __device__ __forceinline__ Value exchanged(Value value, int distance) const {
    if constexpr (std::is_arithmetic_v<Value>) {
      return __shfl_xor_sync(mask(), value, distance);
    } else {
      // A struct moves word by word.
      struct Words {
        unsigned at[sizeof(Value) / 4];
      } words = bit_cast<Words>(value);
      for (unsigned& word : words.at) word = __shfl_xor_sync(mask(), word, distance);
      return bit_cast<Value>(words);
    }
  }

  // `lanes` is at least 2.
  template <class Value, class Combine>
  __device__ __forceinline__ Value butterfly(Value value, int lanes, Combine combine) const {
#pragma unroll
    for (int distance = 1; distance < 32; distance *= 2) {
      value = combine(value, exchanged(value, distance));
      if (lanes <= 2 * distance) break;
    }
    return value;
  }

  int size_;
  int rank_;
  unsigned lanes_;  // the members within this warp
  TempStorage* storage_;
  int row_ = 0;
};

}  // namespace detail

/// 1, 2, 4, 8, 16 or 32 neighbouring lanes of a warp, or a whole thread block.
/// All members call each collective together, and all get the same bits back. A size that the
/// compiler knows costs nothing at run time.
class Team : public detail::BasicTeam<false> {
 public:
  using BasicTeam::BasicTeam;
};

}  // namespace batchprox
