// `fb` and `fista` in one kernel: a thread block keeps a problem in shared memory until it stops.
#include <algorithm>

#include "common/denoise/splitting.hpp"
#include "cuda/denoise/lanes.cuh"
#include "cuda/denoise/launch_in_parts.hpp"
#include "cuda/denoise/solvers.hpp"
#include "cuda/launch.cuh"

namespace batchprox::denoising {
namespace {

using SharedArena = Arena<16>;

template <class T>
struct ResidentEngine {
  const SignalBatch<T>& batch;
  const Work<T>& work;

  template <class Phase>
  __device__ __forceinline__ void tiles(Phase phase) const {
    WarpLanes lanes;
    const auto per_signal = static_cast<unsigned>(work.tiles);
    const auto count = static_cast<unsigned>(work.tile_count());
    for (unsigned i = threadIdx.x / warp; i < count; i += blockDim.x / warp) {
      const unsigned signal = per_signal == 1 ? i : i / per_signal;
      phase(lanes, batch, work,
            Tile{0, signal, (i - signal * per_signal) * policy::resident_tile, i});
    }
    __syncthreads();
  }

  template <class Phase>
  __device__ __forceinline__ void problems(Phase phase) const {
    WarpLanes lanes;
    if (threadIdx.x < warp) phase(lanes, batch, work, 0);
    __syncthreads();
  }

  __device__ __forceinline__ void prox() const { problems(phase::Shrink{}); }

  [[nodiscard]] __device__ bool running(Index /*iterations*/) const { return work.state->running; }
};

template <class L, class T>
__global__ void __launch_bounds__(policy::resident_warps* warp, 1)
    denoise_resident(SignalBatch<T> batch, Work<T> work) {
  extern __shared__ double2 on_chip[];
  SharedArena arena(reinterpret_cast<std::byte*>(on_chip));
  work.first_problem += blockIdx.x;
  work.problems = 1;
  work.tile = policy::resident_tile;
  work.place(arena);
  const ResidentEngine<T> engine{batch, work};
  iterate<L>(engine, batch, work);
}

template <class T>
std::size_t shared_bytes(Work<T> work) {
  SharedArena counter;
  work.place(counter);
  return counter.used();
}

}  // namespace

template <class T>
bool ResidentIteration<T>::fits(const SignalBatch<T>& batch, const Regulariser<T>& regulariser) {
  return shared_bytes(Work<T>(batch, regulariser, 1, policy::resident_tile)) <=
         cuda::limits().shared_per_block;
}

template <class T>
void ResidentIteration<T>::solve(StreamHandle stream, const SignalBatch<T>& batch,
                                 const Regulariser<T>& regulariser, const Progress& progress) {
  Work<T> work(batch, regulariser, 1, policy::resident_tile);
  const Index rounds = divide_up(work.tile_count(), policy::resident_warps);
  const auto threads = static_cast<unsigned>(divide_up(work.tile_count(), rounds) * warp);
  const Index values = std::max(batch.signals * batch.samples, policy::resident_fewest_values);
  const auto per_multiprocessor = static_cast<Index>(policy::resident_updates_per_launch / values /
                                                     batch.settings.max_iterations);
  const Index most = std::max(per_multiprocessor, Index{1}) * cuda::limits().multiprocessors;
  // A thread block for each problem lets the GPU balance problems that stop early and late.
  launch_in_parts(stream, batch.problems, most, progress, [&](Index first, Index count) {
    work.first_problem = first;
    with_operator(regulariser, batch.order, [&]<class L>(L* /*kind*/) {
      cuda::launch_kernel("denoising on chip", denoise_resident<L, T>,
                          {.grid = static_cast<unsigned>(count),
                           .threads = threads,
                           .shared_bytes = shared_bytes(work),
                           .stream = stream},
                          batch, work);
    });
  });
}

template struct ResidentIteration<float>;
template struct ResidentIteration<double>;

}  // namespace batchprox::denoising
