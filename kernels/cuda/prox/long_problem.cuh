// A long problem, which stays in global memory, and the way from a segment to its problem.
#pragma once

#include "cuda/launch.cuh"
#include "cuda/prox/copy.cuh"
#include "cuda/prox/launches.hpp"

namespace batchprox::cuda {

// Segments are far fewer than 2³², and a division in 64 bits is a call of some 70 instructions.
__device__ inline Index whole_quotient(Index count, Index part) {
  BATCHPROX_ASSERT(count >> 32 == 0 && part >> 32 == 0);
  return static_cast<unsigned>(count) / static_cast<unsigned>(part);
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
    return work.batch.template block<is_bounded<AnyRule<Family>>>(extent.first, i,
                                                                  work.norms + extent.first);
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

  [[nodiscard]] __device__ Outcome<T> outcome() const {
    const T* const saved = work.derivative.saved;
    return saved != nullptr ? restore(saved + number * saved_per_problem) : work.outcomes[place];
  }

  // Hands the outcome to the last pass, which counts the index up from 0.
  __device__ __forceinline__ void publish(const Outcome<T>& found) const {
    if (members.rank() != 0) return;
    work.outcomes[place] = found;
    work.batch.report(rule(), number, found);
    if (work.batch.index != nullptr) work.batch.index[number] = 0;
  }
};

// Calls body(problem) with a thread block for each.
template <class Family, class T, class Body>
__device__ __forceinline__ void for_each_problem(const LongWork<T>& work, Body body) {
  __shared__ TeamStorage storage;
  LockStepTeam team(work.threads, &storage);
  const Index selected = work.selection.size();
  for (Index place = blockIdx.x; place < selected; place += gridDim.x) {
    LongProblem<T, Family> problem{work, team, place};
    body(problem);
  }
}

// Calls body(problem, the segment's number among all, its span) with a warp for each.
template <class Family, class T, class Body>
__device__ __forceinline__ void for_each_segment(const LongWork<T>& work, bool backwards,
                                                 Body body) {
  const Segments& all = work.segments;
  LockStepTeam warp(32);
  const int warps = blockDim.x / 32;
  const Index count = all.count != nullptr ? *all.count : all.most;
  for (Index turn = Index{blockIdx.x} * warps + threadIdx.x / 32; turn < count;
       turn += Index{gridDim.x} * warps) {
    const Index i = backwards ? count - 1 - turn : turn;
    const Index place = all.places != nullptr ? all.places[i] : whole_quotient(i, all.in_each);
    LongProblem<T, Family> problem{work, warp, place};
    body(problem, i, problem.span(i - problem.first_segment()));
  }
}

template <class T, class... Parameters, class... Arguments>
void launch_over_problems(const char* name, void (*kernel)(LongWork<T>, Parameters...),
                          StreamHandle stream, const LongWork<T>& work, std::size_t shared_bytes,
                          const Arguments&... arguments) {
  const unsigned grid = grid_for(smaller(work.selection.most, work.most_grid));
  launch_kernel(name, kernel, {grid, dim3(work.threads), shared_bytes, stream}, work, arguments...);
}

template <class T, class... Parameters, class... Arguments>
void launch_over_segments(const char* name, void (*kernel)(LongWork<T>, Parameters...),
                          StreamHandle stream, const LongWork<T>& work, int warps,
                          std::size_t shared_bytes, const Arguments&... arguments) {
  const unsigned grid = grid_for(smaller(divide_up(work.segments.most, warps), work.most_grid));
  launch_kernel(name, kernel, {grid, dim3(32 * warps), shared_bytes, stream}, work, arguments...);
}

}  // namespace batchprox::cuda
