// Which problems a tile takes, and which team takes each of them.
#pragma once

#include "batchprox/detail/gpu/row.cuh"

namespace batchprox::detail::gpu {

// The problems of one tile, from `first` on. The teams take them in rounds.
//
// Equal problems all have the layout's team. A ragged batch has thread blocks of one warp. There a
// tile is a run of neighbours that fit in it together, and each gets 1, 8 or 32 lanes by its own
// length alone, so that its bits do not depend on the others. A problem that fits in no tile is
// listed for the kernels of long problems.
template <class T>
class Rows {
 public:
  __device__ __forceinline__ Rows(const Batch<T>& batch, const TileLayout& layout,
                                  const RaggedState& ragged, int items, Index first, Index end)
      : batch_(batch),
        layout_(layout),
        items_(items),
        window_{first, first * batch.blocks, static_cast<int>(end - first),
                static_cast<int>(batch.blocks), static_cast<int>(batch.dim)} {
    if (batch.strided) {
      // One stride leads from problem to problem only within a run.
      const Index run = batch.strides.run_problems;
      window_.rows = static_cast<int>(smaller<Index>(window_.rows, run - first % run));
    }
    problems_ = window_.rows;
    if (batch.offsets != nullptr) take_ragged(ragged);
  }

  [[nodiscard]] __device__ const Window& window() const { return window_; }
  [[nodiscard]] __device__ int problems() const { return problems_; }

  // Gives this thread's row in the next round, if there is one.
  __device__ __forceinline__ bool next(RowPlace& place) {
    if (batch_.offsets != nullptr) return next_ragged(place);
    if (done_ >= problems_) return false;
    const int own = done_ + static_cast<int>(threadIdx.x >> layout_.team_shift);
    const int row = min(own, problems_ - 1);
    place = {window_.problem + row,
             row * layout_.of_blocks.distance(),
             own < problems_ ? window_.blocks : 0,
             window_.first_block + row * window_.blocks,
             layout_.team,
             layout_.share};
    done_ += max(layout_.threads >> layout_.team_shift, 1);
    return true;
  }

 private:
  __device__ __forceinline__ void take_ragged(const RaggedState& ragged) {
    const Index* const offsets = batch_.offsets + window_.problem;
    const bool* const sound = ragged.counts->has_faults ? ragged.sound + window_.problem : nullptr;
    const int offered = problems_;
    window_.first_block = offsets[0];
    problems_ = 0;
    for (unsigned misfits = 0; misfits == 0;) {
      const int row = problems_ + static_cast<int>(threadIdx.x);
      const bool fits = row < offered && (sound == nullptr || sound[row]) &&
                        offsets[row + 1] - window_.first_block <= layout_.capacity;
      misfits = __ballot_sync(~0U, !fits);
      problems_ += misfits == 0 ? warp_size : __ffs(static_cast<int>(misfits)) - 1;
    }
    window_.rows = 1;
    window_.blocks = static_cast<int>(offsets[problems_] - window_.first_block);
    if (problems_ == 0 && (sound == nullptr || sound[0])) list_as_long(ragged);
  }

  // The order of the list varies from run to run, and no result depends on it.
  __device__ __forceinline__ void list_as_long(const RaggedState& ragged) const {
    const Index segments = divide_up(batch_.extent(window_.problem).blocks, ragged.segment_blocks);
    Index place = 0;
    Index first = 0;
    if (threadIdx.x == 0) {
      place = static_cast<Index>(atomicAdd(&ragged.counts->long_problems, 1));
      first = static_cast<Index>(atomicAdd(&ragged.counts->segments, segments));
      ragged.long_problems[place] = {window_.problem, first};
    }
    place = __shfl_sync(~0U, place, 0);
    first = __shfl_sync(~0U, first, 0);
    for (Index i = threadIdx.x; i < segments; i += warp_size) ragged.owners[first + i] = place;
  }

  // Each lane stands for one of 32 problems, until all of them have had their round.
  __device__ __forceinline__ bool next_ragged(RowPlace& place) {
    const int lane = static_cast<int>(threadIdx.x);
    for (; waiting_ == 0; done_ += warp_size) {
      if (done_ >= problems_) return false;
      waiting_ = __ballot_sync(~0U, row_at(done_ + lane).blocks > 0);
    }
    const int first = done_ - warp_size;
    const int own_team = row_at(first + lane).team;
    const int size = __shfl_sync(~0U, own_team, __ffs(static_cast<int>(waiting_)) - 1);
    const int shift = __ffs(size) - 1;
    unsigned alike = waiting_ & __ballot_sync(~0U, own_team == size);
    int taken = (alike >> lane & 1) != 0 ? lane : -1;
    if (shift == 0) {
      waiting_ &= ~alike;
    } else {
      for (int team = 0; team < warp_size >> shift; ++team) {
        if (team == lane >> shift) taken = __ffs(static_cast<int>(alike)) - 1;
        waiting_ &= ~(alike & -alike);
        alike &= alike - 1;
      }
    }
    place = row_at(taken < 0 ? problems_ : first + taken);
    place.team = size;
    place.share = size == 1   ? place.blocks
                  : size == 8 ? share_of(place.blocks, 8)
                              : share_of(place.blocks, warp_size);
    return true;
  }

  // A row past the last has no blocks.
  [[nodiscard]] __device__ __forceinline__ RowPlace row_at(int row) const {
    const Index problem = window_.problem + min(row, problems_ - 1);
    const Extent extent = batch_.extent(problem);
    const int blocks = row < problems_ ? static_cast<int>(extent.blocks) : 0;
    return {problem,
            static_cast<int>(extent.first - window_.first_block),
            blocks,
            extent.first,
            blocks <= min(items_, warp_size) ? 1
            : blocks <= 8 * items_           ? 8
                                             : warp_size,
            0};
  }

  const Batch<T>& batch_;
  const TileLayout& layout_;
  int items_;
  Window window_;
  int problems_;
  int done_ = 0;
  unsigned waiting_ = 0;
};

}  // namespace batchprox::detail::gpu
