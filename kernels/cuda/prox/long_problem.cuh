// A long problem, which stays in global memory, and the way from a segment to its problem.
#pragma once

#include "cuda/launch.cuh"
#include "cuda/prox/blocks.cuh"
#include "cuda/prox/launches.hpp"
#include "cuda/prox/prefetch.cuh"

namespace batchprox::cuda {

// Segments are far fewer than 2³², and a division in 64 bits is a call of some 70 instructions.
__device__ inline Index whole_quotient(Index count, Index part) {
  BATCHPROX_ASSERT(count >> 32 == 0 && part >> 32 == 0);
  return static_cast<unsigned>(count) / static_cast<unsigned>(part);
}

// Terms with their keys in one run, and each other number in a run that lies `pitch` further on.
// Slopes of 1 are left out.
template <class T, class Family>
struct TermArray {
  using AnyTerm = typename Family::template Term<T>;
  static constexpr int slopes = numbers_in_term<T, Family>(false);

  T* keys;
  int pitch;
  bool weighted;

  [[nodiscard]] __device__ __forceinline__ AnyTerm operator[](int i) const {
    AnyTerm term{keys[i], weighted ? keys[slopes * pitch + i] : T{1}};
    if constexpr (requires { term.cap; }) term.cap = keys[pitch + i];
    return term;
  }
  __device__ __forceinline__ void set(int i, AnyTerm term) const {
    keys[i] = term.key;
    if constexpr (requires { term.cap; }) keys[pitch + i] = term.cap;
    if (weighted) keys[slopes * pitch + i] = term.slope;
  }
};

// A block's values about their centre, in global memory.
template <class T>
struct BlockValues {
  const Batch<T>& batch;
  Index first;  // These two count values: to its problem, and from there to the block.
  Index start;

  __device__ __forceinline__ T operator[](int k) const { return batch.load(first, start + k); }
};

// The norm of block `i` of the problem that starts at block `first`. It is a call, since several
// rare loops need it.
template <class T>
__device__ __noinline__ T measure_block(const Batch<T>& batch, Index first, Index i) {
  return short_norm<T>(BlockValues<T>{batch, first * batch.dim, i * batch.dim},
                       static_cast<int>(batch.dim));
}

// The problem at one place of the selection. With the team that shares it, it is a BlockSet.
template <class T, class Family>
struct LongProblem {
  const LongWork<T>& work;
  LockStepTeam& members;
  Index place;
  Index number = work.selection[place];
  Extent extent = work.batch.extent(number);

  [[nodiscard]] __device__ AnyRule<Family> rule() const { return AnyRule<Family>(work.batch.kind); }
  [[nodiscard]] __device__ Parameters<T> parameters() const {
    return work.batch.parameters(number);
  }
  [[nodiscard]] __device__ LockStepTeam& team() const { return members; }

  [[nodiscard]] __device__ __forceinline__ Block<T> block(Index i) const {
    BATCHPROX_ASSERT(i >= 0 && i < extent.blocks);
    T norm = 0;
    if (AnyRule<Family>::signature().blocks && work.batch.dim > 1) {
      norm = work.norms != nullptr ? work.norms[extent.first + i]
                                   : measure_block(work.batch, extent.first, i);
    }
    return work.batch.template block<is_bounded<AnyRule<Family>>>(extent.first, i, norm);
  }
  // Several blocks at once. Those that must be measured wait for the memory together, and get the
  // bits that `short_norm` gives.
  template <int count>
  __device__ __forceinline__ void read(const Index (&places)[count],
                                       Block<T> (&blocks)[count]) const {
    const Batch<T>& batch = work.batch;
    T norms[count] = {};
    if (AnyRule<Family>::signature().blocks && batch.dim > 1 && work.norms == nullptr) {
      with_stored_type<T>(batch.storage, [&]<class Stored>(Stored /*type*/) {
        const Index first = extent.first * batch.dim;
        const auto* const x = static_cast<const Stored*>(batch.x) + first;
        const auto* const center = static_cast<const Stored*>(batch.center.data);
#pragma unroll 1
        for (int k = 0; k < batch.dim; ++k) {
          T values[count];
          for (int j = 0; j < count; ++j) values[j] = widen(x[places[j] * batch.dim + k]);
          if (center != nullptr) {
            for (int j = 0; j < count; ++j)
              values[j] -= widen(center[batch.center.start(first) + places[j] * batch.dim + k]);
          }
          for (int j = 0; j < count; ++j) norms[j] = multiply_add(values[j], values[j], norms[j]);
        }
      });
    }
#pragma unroll
    for (int j = 0; j < count; ++j) {
      blocks[j] = is_accurate_square(norms[j])
                      ? batch.template block<false>(extent.first, places[j], square_root(norms[j]))
                      : block(places[j]);
    }
  }
  template <class Visit>
  __device__ __forceinline__ void for_each(Visit visit) const {
#pragma unroll 1
    for (Index i = members.rank(); i < extent.blocks; i += members.size()) visit(block(i));
  }

  [[nodiscard]] __device__ Index segments() const {
    const Segments& all = work.segments;
    return all.firsts != nullptr ? all.in_problem(extent.blocks) : all.in_each;
  }
  [[nodiscard]] __device__ Index first_segment() const {
    return work.segments.firsts != nullptr ? work.segments.firsts[place]
                                           : place * work.segments.in_each;
  }

  // The blocks of one of its segments, counted within the problem, and the piece that it holds.
  struct Span {
    Index first;
    int blocks;
    Index piece;
  };
  [[nodiscard]] __device__ __forceinline__ Span span(Index segment) const {
    const Segments& all = work.segments;
    if (all.pieces > 1) {
      const Index block = whole_quotient(segment, all.pieces);
      return {block, 1, segment - block * all.pieces};
    }
    const Index first = segment * all.blocks;
    return {first, static_cast<int>(smaller<Index>(all.blocks, extent.blocks - first)), 0};
  }

  // What the steps hand on. `segment` is counted within the problem, and has `kept` terms.
  [[nodiscard]] __device__ bool is_fused() const { return work.handover != absent; }
  [[nodiscard]] __device__ Handover<T>& handover() const {
    return *reinterpret_cast<Handover<T>*>(shared_memory() + work.handover);
  }
  [[nodiscard]] __device__ Bracket<T>& bracket() const {
    return is_fused() ? handover().bracket : work.brackets[place];
  }
  [[nodiscard]] __device__ Filtered<T>* filtered() const {
    return is_fused() ? handover().filtered : work.filtered + first_segment();
  }
  [[nodiscard]] __device__ TermArray<T, Family> kept_terms(Index segment, int kept) const {
    const bool weighted = static_cast<bool>(work.batch.weights);
    if (kept < work.near_room) {
      const int size = numbers_in_term<T, Family>(weighted) * work.near_room;
      return {reinterpret_cast<T*>(&handover() + 1) + static_cast<int>(segment) * size,
              work.near_room, weighted};
    }
    const int size = numbers_in_term<T, Family>(true) * work.room();
    return {work.kept_terms + (first_segment() + segment) * size, work.room(), weighted};
  }
  [[nodiscard]] __device__ Outcome<T>& found() const {
    return is_fused() ? handover().outcome : work.outcomes[place];
  }
  [[nodiscard]] __device__ Outcome<T> outcome() const {
    const T* const saved = work.derivative.saved;
    return saved != nullptr ? restore(saved + number * saved_per_problem) : found();
  }

  // The team sends for those of the `count` blocks from `first` on that a fused problem has.
  __device__ __forceinline__ void prefetch(int first, int count) const {
    const int block_bytes = static_cast<int>(work.batch.dim) * element_bytes<T>(work.batch.storage);
    if (first < 0) return;
    cuda::prefetch(
        members, static_cast<const char*>(work.batch.x) + (extent.first + first) * block_bytes,
        min(count, static_cast<int>(extent.blocks) - first) * block_bytes, handover().sinks);
  }

  // Hands the outcome to the last pass, which counts the index up from 0.
  __device__ __forceinline__ void publish(const Outcome<T>& outcome) const {
    if (members.rank() != 0) return;
    found() = outcome;
    work.batch.report(rule(), number, outcome);
    if (work.batch.index != nullptr) work.batch.index[number] = 0;
  }
};

// Calls body(problem) with a thread block for each.
template <class Family, class T, class Body>
__device__ __forceinline__ void for_each_problem(const LongWork<T>& work, Body body) {
  __shared__ TeamStorage storage;
  LockStepTeam team(policy::cuda::problem_threads, &storage);
  const Index selected = work.selection.size();
  for (Index place = blockIdx.x; place < selected; place += gridDim.x) {
    LongProblem<T, Family> problem{work, team, place};
    body(problem);
  }
}

// The `count` segments from `first` on, which the warps of `thread_blocks` share. The caller is in
// the one that has the number `own` among them.
struct SegmentShare {
  Index first;
  Index count;
  unsigned thread_blocks;
  unsigned own;

  // All of them, over the grid.
  __device__ static SegmentShare of_grid(const Segments& all) {
    return {0, all.count != nullptr ? *all.count : all.most, gridDim.x, blockIdx.x};
  }
};

// Calls body(problem, the segment's number among all, its span) with a warp for each.
template <class Family, class T, class Body>
__device__ __forceinline__ void for_each_segment(const LongWork<T>& work, SegmentShare share,
                                                 bool backwards, Body body) {
  const Segments& all = work.segments;
  LockStepTeam warp(32);
  const int warps = blockDim.x / 32;
  for (Index turn = Index{share.own} * warps + threadIdx.x / 32; turn < share.count;
       turn += Index{share.thread_blocks} * warps) {
    const Index i = share.first + (backwards ? share.count - 1 - turn : turn);
    const Index place = all.places != nullptr ? all.places[i] : whole_quotient(i, all.in_each);
    LongProblem<T, Family> problem{work, warp, place};
    body(problem, i, problem.span(i - problem.first_segment()));
  }
}
template <class Family, class T, class Body>
__device__ __forceinline__ void for_each_segment(const LongWork<T>& work, Body body) {
  for_each_segment<Family>(work, SegmentShare::of_grid(work.segments), false, body);
}

template <class T>
LaunchConfig over_problems(StreamHandle stream, const LongWork<T>& work, std::size_t shared = 0) {
  return {grid_for(smaller(work.selection.most, work.most_grid)),
          dim3(policy::cuda::problem_threads), shared, stream};
}

template <class T>
LaunchConfig over_segments(StreamHandle stream, const LongWork<T>& work,
                           int warps = policy::cuda::tile_warps, std::size_t shared = 0) {
  return {grid_for(smaller(divide_up(work.segments.most, warps), work.most_grid)), dim3(32 * warps),
          shared, stream};
}

}  // namespace batchprox::cuda
