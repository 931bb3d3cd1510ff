// `direct` with a given λ in one kernel: a thread block for each bundle, and a thread for each
// signal.
//
// A sweep is one long chain of dependent divisions, so only many resident warps keep a GPU busy.
// Shared memory would hold a single warp's signals, and serves only a batch that small. Otherwise
// the data and the history lie in the workspace, where a warp's accesses are coalesced.
#include <algorithm>

#include "common/denoise/one_thread.hpp"
#include "common/denoise/sweep-inl.h"
#include "cuda/denoise/lanes.cuh"
#include "cuda/denoise/launch_in_parts.hpp"
#include "cuda/denoise/solvers.hpp"
#include "cuda/denoise/transpose.cuh"
#include "cuda/launch.cuh"

namespace batchprox::denoising {
namespace {

// Only loading and storing depend on the type of the data. So one kernel serves both types, and
// takes its pointers as void.
template <class To, class From>
BATCHPROX_HD SignalBatch<To> cast_batch(const SignalBatch<From>& batch) {
  return {static_cast<const UntypedBatch&>(batch),
          static_cast<const To*>(batch.b),
          static_cast<To*>(batch.x),
          static_cast<const To*>(batch.start),
          static_cast<const To*>(batch.sample_weights),
          batch.sample_weight_rows};
}

template <int order>
struct FusedEngine {
  const SignalBatch<void>& batch;
  bool is_float;
  const Bundle& bundle;
  double* history;

  template <class Phase>
  __device__ __forceinline__ void signals(Phase phase) const {
    each(bundle.signals, [&](int i) { phase(batch, bundle, i); });
  }

  template <class Phase>
  __device__ __forceinline__ void segments(Phase phase) const {
    with_typed_batch([&](const auto& typed) {
      each(bundle.signals, [&](int i) { phase(typed, bundle, bundle.segment(i)); });
    });
  }

  template <class Phase>
  __device__ __forceinline__ void problems(Phase phase) const {
    OneThread lanes;
    each(bundle.problems, [&](int i) { phase(lanes, batch, bundle, i); });
  }

  template <class Phase>
  __device__ __forceinline__ void runs(Phase phase) const {
    with_typed_batch([&](const auto& typed) {
      each(bundle.signals * threads_per_run,
           [&](int i) { transpose_run(phase, typed, bundle, i); });
    });
  }

  __device__ __forceinline__ void sweep(Pass pass) const {
    each(bundle.signals, [&](int i) {
      if (!bundle.wants(i)) return;
      double* const own = history + bundle.origin(i, history_depth(order));
      gpu::sweep_signals<OneLane, order>(pass, bundle, i, own);
    });
  }

  [[nodiscard]] __device__ __forceinline__ bool any_wanted() const {
    bool found = false;
    for (int i = threadIdx.x; i < bundle.signals; i += blockDim.x) found |= bundle.wants(i);
    return __syncthreads_or(found) != 0;
  }

 private:
  template <class Body>
  __device__ __forceinline__ void with_typed_batch(const Body& body) const {
    is_float ? body(cast_batch<float>(batch)) : body(cast_batch<double>(batch));
  }

  template <class Body>
  __device__ __forceinline__ static void each(int count, const Body& body) {
    BATCHPROX_ROLLED
    for (int i = threadIdx.x; i < count; i += blockDim.x) body(i);
    __syncthreads();
  }
};

BATCHPROX_HD Index history_doubles(const BundleLayout& layout) {
  return layout.segment_capacity * layout.history;
}

BATCHPROX_HD Index thread_block_doubles(const BundleLayout& layout) {
  return divide_up(history_doubles(layout) + layout.doubles(), warp) * warp;
}

// Shared memory starts with the Bundle, which would otherwise take the registers of the sweeps.
constexpr Index bundle_doubles = divide_up(sizeof(Bundle), sizeof(double));

// Each thread block has its own part of `workspace`, or with none the rest of its shared memory.
template <int order>
__global__ void __launch_bounds__(policy::fused_warps* warp, 2)
    denoise_fused(SignalBatch<void> batch, bool is_float, BundleLayout layout, Index first,
                  double* workspace) {
  extern __shared__ double on_chip[];
  Bundle& bundle = *reinterpret_cast<Bundle*>(on_chip);
  double* const memory = workspace == nullptr
                             ? on_chip + bundle_doubles
                             : workspace + blockIdx.x * thread_block_doubles(layout);
  if (threadIdx.x == 0) {
    bundle = layout.bundle(batch, first + blockIdx.x, memory + history_doubles(layout));
  }
  __syncthreads();
  const FusedEngine<order> engine{batch, is_float, bundle, memory};
  solve_bundle(engine, batch);
}

// A bundle is as many problems as fill a warp.
template <class T>
BundleLayout fused_layout(const SignalBatch<T>& batch) {
  const Index problems = std::clamp(warp / batch.signals, Index{1}, batch.problems);
  return {batch, problems, std::min(Index{warp}, problems * batch.signals), batch.samples};
}

struct FusedLaunches {
  template <class T>
  FusedLaunches(cuda::Arena& arena, const SignalBatch<T>& batch)
      : layout(fused_layout(batch)), bundles(divide_up(batch.problems, layout.problems)) {
    const cuda::Limits limits = cuda::limits();
    const Index doubles = thread_block_doubles(layout);
    const Index on_chip = limits.shared_per_block / sizeof(double) / (bundle_doubles + doubles);
    if (bundles <= on_chip * limits.multiprocessors) {
      most_bundles = bundles;
      shared_bytes += doubles * sizeof(double);
      return;
    }
    const Index brief = limits.multiprocessors * policy::fused_values_per_launch / layout.values();
    const Index affordable = policy::direct_workspace / sizeof(double) / doubles;
    most_bundles = std::clamp(std::min(brief, affordable), Index{1}, bundles);
    workspace = arena.take<double>(most_bundles * doubles);
  }

  BundleLayout layout;
  Index bundles;
  Index most_bundles;  // in one launch
  std::size_t shared_bytes = bundle_doubles * sizeof(double);
  double* workspace = nullptr;
};

}  // namespace

template <class T>
void FusedDirect<T>::reserve(cuda::Arena& arena, const SignalBatch<T>& batch) {
  const FusedLaunches launches(arena, batch);
}

template <class T>
void FusedDirect<T>::solve(StreamHandle stream, cuda::Arena& arena, const SignalBatch<T>& batch,
                           const Progress& progress) {
  const FusedLaunches launches(arena, batch);
  const Index warps =
      std::min(divide_up(launches.layout.signal_capacity, warp), Index{policy::fused_warps});
  const auto kernel = batch.order == 1   ? denoise_fused<1>
                      : batch.order == 2 ? denoise_fused<2>
                                         : denoise_fused<3>;
  launch_in_parts(stream, launches.bundles, launches.most_bundles, progress,
                  [&](Index first, Index count) {
                    cuda::launch_kernel("direct denoising", kernel,
                                        {.grid = static_cast<unsigned>(count),
                                         .threads = static_cast<unsigned>(warps * warp),
                                         .shared_bytes = launches.shared_bytes,
                                         .stream = stream},
                                        cast_batch<void>(batch), std::is_same_v<T, float>,
                                        launches.layout, first, launches.workspace);
                  });
}

template struct FusedDirect<float>;
template struct FusedDirect<double>;

}  // namespace batchprox::denoising
