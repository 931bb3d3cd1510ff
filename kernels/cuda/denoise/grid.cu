// `fb` and `fista` for problems too large for a thread block: a kernel for each phase.
#include <algorithm>
#include <vector>

#include "batchprox/prox.hpp"
#include "common/denoise/splitting.hpp"
#include "cuda/denoise/solvers.hpp"
#include "cuda/denoise/warp_lanes.cuh"

namespace batchprox::denoising {
namespace {

constexpr int threads = policy::grid_warps * warp;

// A stencil reads each value several times, so its tile goes through shared memory.
struct StagingLanes : WarpLanes {
  template <class T>
  __device__ const T* window(int slot, const T* values, int count) const {
    __shared__ T windows[policy::grid_warps][2][policy::grid_tile + 2 * halo];
    T* const copy = windows[threadIdx.x / warp][slot] + halo;
    sync();
    if (rank() < halo) copy[rank() - halo] = values[rank() - halo];
    for (int k = rank(); k < count + halo; k += warp) copy[k] = values[k];
    sync();
    return copy;
  }
};

__device__ Index warp_in_grid() {
  return Index{blockIdx.x} * policy::grid_warps + threadIdx.x / warp;
}

template <class Phase, class T>
__global__ void __launch_bounds__(threads)
    denoise_tiles(Phase phase, Batch<T> batch, Work<T> work) {
  StagingLanes lanes;
  for (Index i = warp_in_grid(); i < work.tile_count(); i += gridDim.x * policy::grid_warps) {
    const Index signal = i / work.tiles;
    phase(lanes, batch, work,
          Tile{signal / work.signals, signal, (i - signal * work.tiles) * policy::grid_tile, i});
  }
}

template <class Phase, class T>
__global__ void __launch_bounds__(threads)
    denoise_problems(Phase phase, Batch<T> batch, Work<T> work) {
  WarpLanes lanes;
  for (Index i = warp_in_grid(); i < work.problems; i += gridDim.x * policy::grid_warps) {
    phase(lanes, batch, work, i);
  }
}

// The prox sees a signal only through its norm. So the batched prox runs on the norms, and the
// ratios are the factors: the signals themselves need no pass.
template <class T>
__global__ void __launch_bounds__(threads) denoise_norms(Work<T> work, T* norms) {
  WarpLanes lanes;
  const Index count = work.problems * work.signals;
  for (Index i = warp_in_grid(); i < count; i += gridDim.x * policy::grid_warps) {
    T sum = 0;
    for (Index tile = lanes.first(); tile < work.tiles; tile += warp) {
      sum += work.sums[i * work.tiles + tile].trial;
    }
    sum = lanes.sum(sum);
    if (lanes.first() == 0) norms[i] = detail::square_root(sum);
  }
}

template <class T>
__global__ void __launch_bounds__(threads) denoise_factors(Index count, const T* norms, T* shrunk) {
  for (Index i = Index{blockIdx.x} * threads + threadIdx.x; i < count; i += gridDim.x * threads) {
    shrunk[i] = norms[i] > 0 ? shrunk[i] / norms[i] : 1;
  }
}

template <class T>
class GridEngine {
 public:
  GridEngine(cuda::Arena& arena, const Batch<T>& batch, const Regulariser<T>& regulariser)
      : batch_(batch),
        work_(batch, regulariser, batch.problems, policy::grid_tile),
        shape_{.problems = batch.problems, .blocks = batch.signals},
        most_blocks_(cuda::limits().multiprocessors * policy::grid_blocks_per_multiprocessor) {
    work_.place(arena);
    norms_ = arena.take<T>(shape_.total_blocks());
    misfit_ = {.step = View<const T>(work_.steps, batch.problems),
               .weights = {work_.weights, shape_.total_blocks()}};
    const auto bytes = static_cast<Index>(prox_workspace_size(misfit_, shape_));
    backend_.workspace = {arena.take<std::byte>(bytes), bytes};
  }

  void run(StreamHandle stream, const Progress& progress) {
    backend_.stream = stream;
    may_wait_ = !is_capturing(stream);
    progress_ = progress;
    with_operator(work_.regulariser, batch_.order,
                  [&]<class L>(L* /*kind*/) { iterate<L>(*this, batch_, work_); });
  }

  template <class Phase>
  void tiles(Phase phase) const {
    denoise_tiles<<<blocks(work_.tile_count()), threads, 0, backend_.stream>>>(phase, batch_,
                                                                               work_);
    cuda::check_launch("denoise_tiles");
  }

  template <class Phase>
  void problems(Phase phase) const {
    denoise_problems<<<blocks(work_.problems), threads, 0, backend_.stream>>>(phase, batch_, work_);
    cuda::check_launch("denoise_problems");
  }

  void prox() const {
    const Index count = shape_.total_blocks();
    denoise_norms<<<blocks(count), threads, 0, backend_.stream>>>(work_, norms_);
    cuda::check_launch("denoise_norms");
    batchprox::prox(backend_, misfit_, shape_, {norms_, count}, {work_.factors, count});
    denoise_factors<<<blocks(divide_up(count, warp)), threads, 0, backend_.stream>>>(count, norms_,
                                                                                     work_.factors);
    cuda::check_launch("denoise_factors");
  }

  [[nodiscard]] bool running(Index iterations) {
    if (!may_wait_ || iterations % policy::iterations_per_host_wait != 0) return true;
    std::vector<Iterate<T>> states(work_.problems);
    detail::copy_bytes(states.data(), work_.state, states.size() * sizeof(Iterate<T>),
                       backend_.stream);
    synchronize(backend_.stream);
    share_ = std::max(share_, finished_share<T>(states, batch_.settings));
    if (progress_ && !progress_(share_)) throw Cancelled();
    return any_running<T>(states);
  }

 private:
  [[nodiscard]] unsigned blocks(Index warps) const {
    return std::min(divide_up(warps, policy::grid_warps), most_blocks_);
  }

  const Batch<T>& batch_;
  Work<T> work_;
  Shape shape_;  // of the norms
  T* norms_ = nullptr;
  Index most_blocks_;
  SqL2Inf<T> misfit_;
  Cuda backend_;
  Progress progress_;
  bool may_wait_ = false;
  double share_ = 0;
};

}  // namespace

bool is_capturing(StreamHandle stream) {
  cudaStreamCaptureStatus status = cudaStreamCaptureStatusNone;
  cuda::check(cudaStreamIsCapturing(stream, &status), "asking about graph capture");
  return status != cudaStreamCaptureStatusNone;
}

template <class T>
void GridIteration<T>::reserve(cuda::Arena& arena, const Batch<T>& batch,
                               const Regulariser<T>& regulariser) {
  const GridEngine<T> engine(arena, batch, regulariser);
}

template <class T>
void GridIteration<T>::solve(StreamHandle stream, cuda::Arena& arena, const Batch<T>& batch,
                             const Regulariser<T>& regulariser, const Progress& progress) {
  GridEngine<T>(arena, batch, regulariser).run(stream, progress);
}

template struct GridIteration<float>;
template struct GridIteration<double>;

}  // namespace batchprox::denoising
