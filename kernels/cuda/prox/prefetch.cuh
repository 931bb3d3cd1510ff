// The memory is idle while a thread block searches, unless another shares its multiprocessor. So it
// first sends for what will be read next.
#pragma once

#include "cuda/prox/copy.cuh"

namespace batchprox::cuda {

// Brings `bytes` into the L2 cache, by copying a word of each sector to a place that nobody reads:
// `sinks` has one for each thread of the thread block. `team` is whole warps. Call `await_copies`
// before the kernel ends.
__device__ __forceinline__ void prefetch(const LockStepTeam& team, const void* start, int bytes,
                                         const void* sinks) {
  constexpr int sector = 32;
  constexpr int depth = 4;
  if (!copies_asynchronously) return;
  const SharedAddress sink = shared_address(sinks) + 4 * threadIdx.x;
  const char* const from =
      static_cast<const char*>(start) + (-reinterpret_cast<std::uintptr_t>(start) & 3);
  const int first = ((team.rank() & -32) * depth + (team.rank() & 31)) * sector;
#pragma unroll 1
  for (int i = first; i < bytes; i += depth * sector * team.size()) {
    for_each_constant<depth>([&](auto k) {
      constexpr int offset = k * 32 * sector;
      start_copy_if<4, offset, offset + sector - 1, 0>(sink, from + i, bytes - i);
      end_copy_group();
    });
  }
}

// For the thread block that will take the place of the one that solves `problem`.
__device__ __forceinline__ void prefetch(const LockStepTeam& team, const Prefetch& plan,
                                         Index problem) {
  if (problem >= plan.problems) return;
#pragma unroll 1
  for (const Prefetch::Array& array : plan.arrays)
    prefetch(team, array.ahead + problem * plan.problem_bytes, array.bytes,
             shared_memory() + plan.sinks);
}

}  // namespace batchprox::cuda
