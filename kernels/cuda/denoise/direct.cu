// `direct` in one kernel: a thread block for each group of problems, a thread for each signal.
#include <algorithm>

#include "common/denoise/direct.hpp"
#include "cuda/denoise/solvers.hpp"

namespace batchprox::denoising {
namespace {

#include "common/denoise/smoother.inl"

constexpr int warp = 32;

struct BlockTeam {
  double* factors;

  template <class Body>
  __device__ __forceinline__ void each(Index count, const Body& body) const {
    for (Index i = threadIdx.x; i < count; i += blockDim.x) body(i);
    __syncthreads();
  }

  template <class Test>
  __device__ __forceinline__ bool any(Index count, const Test& test) const {
    bool found = false;
    for (Index i = threadIdx.x; i < count; i += blockDim.x) found |= test(i);
    return __syncthreads_or(found) != 0;
  }

  template <class Body>
  __device__ __forceinline__ void each_run(const Group& group, const Body& body) const {
    for (Index i = threadIdx.x / warp; i < group.signals; i += blockDim.x / warp) {
      body(i, threadIdx.x % warp, group.samples, warp);
    }
    __syncthreads();
  }

  template <Pass pass>
  __device__ __forceinline__ void sweep(const Group& group, int stride) const {
    each(group.signals, [&](Index i) {
      if (group(Field::wanted, i) == 0) return;
      const Index lane = i % group.width;
      double* const own = factors + (i - lane) * group.samples * (group.order + 1) + lane;
      sweep_lanes<OneLane, pass>(group, i, stride, own);
    });
  }
};

BATCHPROX_HD Index block_doubles(const GroupLayout& layout) {
  return divide_up(layout.capacity * layout.factors + layout.doubles(), warp) * warp;
}

// Shared memory starts with the Group, which would otherwise take the registers of the sweeps.
constexpr std::size_t group_bytes = 128;
static_assert(sizeof(Group) <= group_bytes);

std::size_t shared_bytes(const GroupLayout& layout) {
  return group_bytes + block_doubles(layout) * sizeof(double);
}

// Each block has its own part of `workspace`, or with none the rest of its shared memory.
template <class T>
__global__ void __launch_bounds__(policy::direct_warps* warp, 2)
    denoise_direct(Batch<T> batch, GroupLayout layout, double* workspace) {
  extern __shared__ double on_chip[];
  Group& group = *reinterpret_cast<Group*>(on_chip);
  constexpr std::size_t group_doubles = group_bytes / sizeof(double);
  double* const memory = workspace == nullptr ? on_chip + group_doubles
                                              : workspace + blockIdx.x * block_doubles(layout);
  BlockTeam team{memory};
  for (Index index = blockIdx.x; index * layout.problems < batch.problems; index += gridDim.x) {
    team.each(1, [&](Index /*only*/) {
      group = layout.group(batch, index, memory + layout.capacity * layout.factors);
    });
    solve_group(team, batch, group);
  }
}

struct Plan {
  GroupLayout layout;
  Index blocks;
  bool on_chip;
};

template <class T>
Plan make_plan(const Batch<T>& batch) {
  const cuda::Limits limits = cuda::limits();
  const Index most_blocks = Index{limits.multiprocessors} * policy::grid_blocks_per_multiprocessor;
  const auto layout_of = [&](Index problems) {
    return GroupLayout(batch, problems, std::min(Index{warp}, problems * batch.signals));
  };
  const Index per_warp = std::clamp(warp / batch.signals, Index{1}, batch.problems);
  const Index fewest =
      std::min(divide_up(policy::direct_resident_signals, batch.signals), per_warp);
  for (Index problems = per_warp; problems >= fewest; --problems) {
    const GroupLayout layout = layout_of(problems);
    if (shared_bytes(layout) <= limits.shared_per_block) {
      return {layout, std::min(divide_up(batch.problems, problems), most_blocks), true};
    }
  }
  const GroupLayout layout = layout_of(per_warp);
  const Index affordable = policy::direct_workspace / (block_doubles(layout) * sizeof(double));
  return {
      layout,
      std::min({divide_up(batch.problems, per_warp), most_blocks, std::max(affordable, Index{1})}),
      false};
}

double* take_workspace(cuda::Arena& arena, const Plan& plan) {
  return plan.on_chip ? nullptr : arena.take<double>(plan.blocks * block_doubles(plan.layout));
}

}  // namespace

template <class T>
void DirectOnGpu<T>::reserve(cuda::Arena& arena, const Batch<T>& batch) {
  take_workspace(arena, make_plan(batch));
}

template <class T>
void DirectOnGpu<T>::solve(StreamHandle stream, cuda::Arena& arena, const Batch<T>& batch) {
  const Plan plan = make_plan(batch);
  const std::size_t shared = plan.on_chip ? shared_bytes(plan.layout) : group_bytes;
  const Index warps = std::min(divide_up(plan.layout.capacity, warp), Index{policy::direct_warps});
  // Always the most, so that a call on another host thread cannot lower it before this launch.
  cuda::allow_shared_memory(reinterpret_cast<const void*>(denoise_direct<T>),
                            cuda::limits().shared_per_block);
  denoise_direct<<<plan.blocks, warps * warp, shared, stream>>>(batch, plan.layout,
                                                                take_workspace(arena, plan));
  cuda::check_launch("denoise_direct");
}

template struct DirectOnGpu<float>;
template struct DirectOnGpu<double>;

}  // namespace batchprox::denoising
