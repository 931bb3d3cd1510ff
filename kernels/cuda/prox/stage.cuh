// Short rows, which a warp copies to shared memory as they are stored, solves in place, and copies
// out. The warp's rows are one run of bytes, so they move in whole lines, whatever their length.
#pragma once

#include "cuda/prox/direct_row.cuh"

namespace batchprox::cuda {

// The calling warp's rows of a uniform batch, whether the work has them staged or not.
class Stage {
 public:
  // x and y must be aligned to this. Eight rows or more are then whole pieces.
  static constexpr int piece = 16;

  // `place` is that of the warp's first row within its thread block.
  __device__ __forceinline__ Stage(const DirectWork& work, int place)
      : work_(work), place_(place), first_(blockIdx.x * work.block_rows + place) {}

  // The warp's first problem, and the one past its last.
  [[nodiscard]] __device__ int first() const { return first_; }
  [[nodiscard]] __device__ int end() const {
    return min(first_ + work_.warp_rows, static_cast<int>(work_.batch.problems));
  }

  [[nodiscard]] __device__ __forceinline__ RowStart start_of(int problem) const {
    const Batch<float>& batch = work_.batch;
    const auto* const x = static_cast<const char*>(batch.x);
    const int first_staged = work_.staged ? blockIdx.x * work_.block_rows : 0;
    return {advanced(work_.staged ? shared_memory() : x, problem - first_staged, work_.row_bytes),
            advanced(batch.weights.data, problem, work_.row_weights),
            advanced(static_cast<const char*>(batch.center.data), problem, work_.row_center_bytes)};
  }

  __device__ __forceinline__ void load() const {
    if (!work_.staged) return;
    const char* const from = in(work_.batch.x, first_);
    copy(from, room(), from, [](auto offset, const char* global, SharedAddress shared, int left) {
      start_copy_if<piece, offset, offset>(shared, global, left);
    });
    await_copies();
    __syncwarp();
  }

  __device__ __forceinline__ void store() const {
    if (!work_.staged) return;
    __syncwarp();
    char* const to = in(work_.batch.y, first_);
    copy(to, to, room(), [](auto offset, const char* global, SharedAddress shared, int left) {
      store_if<offset>(global, left, offset, load_if<piece, offset>(shared, left, offset));
    });
  }

 private:
  [[nodiscard]] __device__ char* room() const { return shared_memory() + place_ * work_.row_bytes; }
  [[nodiscard]] __device__ char* in(const void* array, int problem) const {
    return static_cast<char*>(const_cast<void*>(array)) + Index{problem} * work_.row_bytes;
  }

  // Calls move(offset, the two places, bytes left from there) for this lane's pieces. Only the
  // batch's last rows may end within a piece, and that rest moves singly.
  template <class Move>
  __device__ __forceinline__ void copy(const char* global, char* to, const char* from,
                                       Move move) const {
    constexpr int depth = 4;
    const int lane = threadIdx.x % 32;
    const int bytes = (end() - first_) * work_.row_bytes;
    const int whole = bytes & -piece;
#pragma unroll 1
    for (int i = lane * piece; i < whole; i += depth * 32 * piece) {
      const char* const own = advanced(global, i);
      const SharedAddress shared = shared_address(room()) + i;
      for_each_constant<depth>(
          [&](auto k) { move(Constant<k * 32 * piece>{}, own, shared, whole - i); });
    }
    if (whole + lane < bytes) to[whole + lane] = from[whole + lane];
  }

  const DirectWork& work_;
  int place_;
  int first_;
};

}  // namespace batchprox::cuda
