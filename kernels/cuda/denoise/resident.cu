// `fb` and `fista` in one kernel: a thread block keeps a problem in shared memory until it stops.
#include <algorithm>

#include "common/denoise/splitting.hpp"
#include "cuda/denoise/solvers.hpp"
#include "cuda/denoise/warp_lanes.cuh"

namespace batchprox::denoising {
namespace {

using SharedCarver = Carver<16>;

template <class T>
struct BlockEngine {
  const Batch<T>& batch;
  const Work<T>& work;

  template <class Phase>
  __device__ __forceinline__ void tiles(Phase phase) const {
    WarpLanes lanes;
    const auto per_signal = static_cast<unsigned>(work.tiles);
    const auto count = static_cast<unsigned>(work.tile_count());
    for (unsigned i = threadIdx.x / warp; i < count; i += blockDim.x / warp) {
      const unsigned signal = per_signal == 1 ? i : i / per_signal;
      phase(lanes, batch, work, Tile{0, signal, (i - signal * per_signal) * policy::block_tile, i});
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
__global__ void __launch_bounds__(policy::block_warps* warp, 1)
    denoise_resident(Batch<T> batch, Work<T> work) {
  extern __shared__ double2 on_chip[];
  SharedCarver carver{reinterpret_cast<std::byte*>(on_chip)};
  work.problems = 1;
  work.tile = policy::block_tile;
  work.place(carver);
  const BlockEngine<T> engine{batch, work};
  for (Index problem = blockIdx.x; problem < batch.problems; problem += gridDim.x) {
    work.first_problem = problem;
    iterate<L>(engine, batch, work);
  }
}

template <class T>
std::size_t shared_bytes(Work<T> work) {
  SharedCarver counter;
  work.place(counter);
  return counter.used;
}

}  // namespace

template <class T>
bool ResidentIteration<T>::fits(const Batch<T>& batch, const Regulariser<T>& regulariser) {
  return shared_bytes(Work<T>(batch, regulariser, 1, policy::block_tile)) <=
         cuda::limits().shared_per_block;
}

template <class T>
void ResidentIteration<T>::solve(StreamHandle stream, const Batch<T>& batch,
                                 const Regulariser<T>& regulariser) {
  const Work<T> work(batch, regulariser, 1, policy::block_tile);
  const Index rounds = divide_up(work.tile_count(), policy::block_warps);
  const Index threads = divide_up(work.tile_count(), rounds) * warp;
  // A block for each problem lets the GPU balance problems that stop early and late.
  const Index blocks = std::min(batch.problems, Index{1} << 30);
  with_operator(regulariser, batch.order, [&]<class L>(L* /*kind*/) {
    const auto kernel = denoise_resident<L, T>;
    cuda::allow_shared_memory(reinterpret_cast<const void*>(kernel),
                              cuda::limits().shared_per_block);
    kernel<<<blocks, threads, shared_bytes(work), stream>>>(batch, work);
  });
  cuda::check_launch("denoise_resident");
}

template struct ResidentIteration<float>;
template struct ResidentIteration<double>;

}  // namespace batchprox::denoising
