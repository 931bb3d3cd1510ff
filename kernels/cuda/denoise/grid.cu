// `fb` and `fista` for problems too large for a thread block: a kernel for each phase.
#include <algorithm>
#include <vector>

#include "batchprox/prox.hpp"
#include "common/denoise/splitting.hpp"
#include "cuda/denoise/lanes.cuh"
#include "cuda/denoise/solvers.hpp"
#include "cuda/launch.cuh"

namespace batchprox::denoising {
namespace {

constexpr int threads = policy::grid_warps * warp;

// A stencil reads each value several times, so its tile goes through shared memory.
struct WindowLanes : WarpLanes {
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
    denoise_tiles(Phase phase, SignalBatch<T> batch, Work<T> work) {
  WindowLanes lanes;
  for (Index i = warp_in_grid(); i < work.tile_count(); i += gridDim.x * policy::grid_warps) {
    const Index signal = i / work.tiles;
    phase(lanes, batch, work,
          Tile{signal / work.signals, signal, (i - signal * work.tiles) * policy::grid_tile, i});
  }
}

template <class Phase, class T>
__global__ void __launch_bounds__(threads)
    denoise_problems(Phase phase, SignalBatch<T> batch, Work<T> work) {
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
  GridEngine(cuda::Arena& arena, const SignalBatch<T>& batch, const Regulariser<T>& regulariser)
      : batch_(batch),
        work_(batch, regulariser, batch.problems, policy::grid_tile),
        shape_{.problems = batch.problems, .blocks = batch.signals},
        most_thread_blocks_(cuda::limits().multiprocessors *
                            policy::thread_blocks_per_multiprocessor) {
    work_.place(arena);
    norms_ = arena.take<T>(shape_.total_blocks());
    misfit_ = {.step = View<const T>(work_.steps, batch.problems),
               .weights = {work_.weights, shape_.total_blocks()}};
    const auto bytes = static_cast<Index>(prox_workspace_size(misfit_, shape_));
    backend_.workspace = {arena.take<std::byte>(bytes), bytes};
  }

  void run(StreamHandle stream, const Progress& progress) {
    backend_.stream = stream;
    may_wait_ = !cuda::is_capturing(stream);
    progress_ = progress;
    with_operator(work_.regulariser, batch_.order,
                  [&]<class L>(L* /*kind*/) { iterate<L>(*this, batch_, work_); });
  }

  template <class Phase>
  void tiles(Phase phase) const {
    launch(denoise_tiles<Phase, T>, work_.tile_count(), phase, batch_, work_);
  }

  template <class Phase>
  void problems(Phase phase) const {
    launch(denoise_problems<Phase, T>, work_.problems, phase, batch_, work_);
  }

  void prox() const {
    const Index count = shape_.total_blocks();
    launch(denoise_norms<T>, count, work_, norms_);
    batchprox::prox(backend_, misfit_, shape_, {norms_, count}, {work_.factors, count});
    launch(denoise_factors<T>, divide_up(count, warp), count, norms_, work_.factors);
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
  template <class Kernel, class... Arguments>
  void launch(Kernel kernel, Index warps, const Arguments&... arguments) const {
    const auto grid =
        static_cast<unsigned>(std::min(divide_up(warps, policy::grid_warps), most_thread_blocks_));
    cuda::launch_kernel("iterative denoising", kernel,
                        {.grid = grid, .threads = threads, .stream = backend_.stream},
                        arguments...);
  }

  const SignalBatch<T>& batch_;
  Work<T> work_;
  Shape shape_;  // of the norms
  T* norms_ = nullptr;
  Index most_thread_blocks_;
  SqL2Inf<T> misfit_;
  Cuda backend_;
  Progress progress_;
  bool may_wait_ = false;
  double share_ = 0;
};

}  // namespace

template <class T>
void GridIteration<T>::reserve(cuda::Arena& arena, const SignalBatch<T>& batch,
                               const Regulariser<T>& regulariser) {
  const GridEngine<T> engine(arena, batch, regulariser);
}

template <class T>
void GridIteration<T>::solve(StreamHandle stream, cuda::Arena& arena, const SignalBatch<T>& batch,
                             const Regulariser<T>& regulariser, const Progress& progress) {
  GridEngine<T>(arena, batch, regulariser).run(stream, progress);
}

template struct GridIteration<float>;
template struct GridIteration<double>;

}  // namespace batchprox::denoising
