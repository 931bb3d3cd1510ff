// `fb` and `fista` for problems too large for a thread block: a kernel for each phase.
#include <algorithm>
#include <vector>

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

// The prox sees a signal only through its norm. A warp adds that up over the tiles of a long one.
template <class T>
__global__ void __launch_bounds__(threads) denoise_norms(Work<T> work) {
  WarpLanes lanes;
  const Index count = work.problems * work.signals;
  for (Index i = warp_in_grid(); i < count; i += gridDim.x * policy::grid_warps) {
    TileSums<T>* const sums = work.sums + i * work.tiles;
    T sum = 0;
    for (Index tile = lanes.first(); tile < work.tiles; tile += warp) sum += sums[tile].trial;
    sum = lanes.sum(sum);
    if (lanes.first() == 0) sums[0].trial = sum;
  }
}

template <class T>
__global__ void __launch_bounds__(widest_team, 2)
    denoise_prox(phase::Shrink phase, SignalBatch<T> batch, Work<T> work) {
  __shared__ Team::TempStorage storage;
  TeamLanes lanes(blockDim.x, &storage);
  phase(lanes, batch, work, blockIdx.x);
}

template <class T>
class GridEngine {
 public:
  GridEngine(cuda::Arena& arena, const SignalBatch<T>& batch, const Regulariser<T>& regulariser)
      : batch_(batch),
        work_(batch, regulariser, batch.problems, policy::grid_tile),
        most_thread_blocks_(cuda::limits().multiprocessors *
                            policy::thread_blocks_per_multiprocessor) {
    work_.place(arena);
  }

  void run(StreamHandle stream, const Progress& progress) {
    stream_ = stream;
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
    const phase::Shrink shrink{.folded = work_.tiles > warp};
    if (shrink.folded) launch(denoise_norms<T>, work_.problems * work_.signals, work_);
    cuda::launch_kernel("iterative denoising", denoise_prox<T>,
                        {.grid = static_cast<unsigned>(work_.problems),
                         .threads = team_size(work_.signals),
                         .stream = stream_},
                        shrink, batch_, work_);
  }

  [[nodiscard]] bool running(Index iterations) {
    if (!may_wait_ || iterations % policy::iterations_per_host_wait != 0) return true;
    std::vector<Iterate<T>> states(work_.problems);
    detail::copy_bytes(states.data(), work_.state, states.size() * sizeof(Iterate<T>), stream_);
    synchronize(stream_);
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
                        {.grid = grid, .threads = threads, .stream = stream_}, arguments...);
  }

  const SignalBatch<T>& batch_;
  Work<T> work_;
  Index most_thread_blocks_;
  StreamHandle stream_ = nullptr;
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
