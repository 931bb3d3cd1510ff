// The end of a warp's search, when no more terms lie above its start than it has lanes. Each lane
// takes one of them and sums the equation at that key, which is the paper's scan with no sort. It
// takes the time of two Newton passes at the most, however the keys lie. The slopes are all 1.
#pragma once

#include "batchprox/search/sort_and_scan.hpp"
#include "cuda/prox/copy.cuh"

namespace batchprox::cuda {

// Looks at the keys from `lowest` up, and finds nothing if they do not fit or the root lies below
// them. `terms` are a lane's RegisterTerms.
template <class Terms>
__device__ __forceinline__ Attempt<float> solve_among_lanes(const Goal<float>& goal, float lowest,
                                                            const Terms& terms,
                                                            const LockStepTeam& warp) {
  // With more peaks than this among them, the terms seldom fit.
  constexpr int most_peaks = 22;
  if (__popc(__ballot_sync(~0U, terms.survey.peak().key >= lowest)) > most_peaks)
    return {{}, false};
  // The two loops over the terms count and step by floats and products, since the comparisons keep
  // the adder busy. Each has two chains, which do not wait for one another.
  float seen[2] = {};
  terms.for_each_term([&](int k, Term<float> term) {
    asm("{.reg .pred p; setp.ge.f32 p, %1, %2; @p add.rn.f32 %0, %0, 0f3F800000;}"
        : "+f"(seen[k % 2])
        : "f"(term.key), "f"(lowest));
  });
  const auto own = static_cast<int>(seen[0] + seen[1]);
  // A lane's count has three bits, and a vote adds up each.
  const unsigned earlier_lanes = (1U << warp.rank()) - 1;
  int place = 0;
  int count = 0;
  for (int bit = 1; bit < 8; bit *= 2) {
    const unsigned lanes = __ballot_sync(~0U, (own & bit) != 0);
    place += bit * __popc(lanes & earlier_lanes);
    count += bit * __popc(lanes);
  }
  if (warp.any(own >= 8) || count > 32) return {{}, false};

  const SharedArray<float> keys =
      SharedArray<float>{shared_address(warp.storage())} + thread_number() / 32 % 8 * 32;
  if (warp.rank() >= count) keys.set(warp.rank(), -infinity<float>);
  SharedAddress next[] = {(keys + place).address,
                          (keys + place + static_cast<int>(seen[0])).address};
  terms.for_each_term([&](int k, Term<float> term) {
    asm volatile(
        "{.reg .pred p; setp.ge.f32 p, %1, %2; @p st.shared.f32 [%0], %1; @p mad.lo.s32 %0, %0, 1, "
        "4;}"
        : "+r"(next[k % 2])
        : "f"(term.key), "f"(lowest));
  });
  __syncwarp();

  const float key = keys[warp.rank()];
  ActiveSums<float> sums[2];
#pragma unroll 1
  for (int i = 0; i < count; i += 8) {
    for (const Pack<float>& pack : {keys.pack<4>(i), keys.pack<4>(i + 4)}) {
      for (int k = 0; k < 4; ++k) sums[k % 2].add({key, 0}, {pack.at[k], 1});
    }
  }
  __syncwarp();
  const auto [moment, slope] = sums[0] + sums[1];
  const auto [a, b] = goal.equation;
  const bool is_active = moment - multiply_add(b, key, a) <= 0;
  const Threshold<float> own_root = Scan<float>(goal.equation, {key, slope, moment}).solution().t;

  // The least active key has all the active ones in its sum.
  const auto active = static_cast<float>(__popc(__ballot_sync(~0U, is_active)));
  const unsigned least = __ballot_sync(~0U, is_active && slope == active);
  const int lane = 31 - __clz(least);
  const Threshold<float> t{__shfl_sync(~0U, own_root.pivot, lane),
                           __shfl_sync(~0U, own_root.offset, lane)};
  return checked<float>({t, a + b * t.pivot, active}, least != 0 && t.pivot >= lowest);
}

}  // namespace batchprox::cuda
