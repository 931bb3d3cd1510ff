#include <bit>

#include "batchprox/detail/gpu/launch.cuh"
#include "batchprox/teams.cuh"
#include "common/prox/unequal_blocks.hpp"
#include "cuda/prox/whole_problems.hpp"

namespace batchprox::cuda {
namespace {

using namespace detail;

constexpr int threads = 256;

template <class T>
__global__ void check_block_offsets(const __grid_constant__ Batch<T> batch, bool* faulty) {
  const Index* const offsets = batch.block_offsets;
  bool own = offsets[0] != 0 || offsets[batch.blocks] != batch.problem_values;
  for (Index i = threadIdx.x; i < batch.blocks; i += threads) own |= offsets[i + 1] < offsets[i];
  own = __syncthreads_or(own) != 0;
  if (threadIdx.x == 0) *faulty = own;
}

// A team measures a block, or writes it. Faulty offsets, which all problems share, spoil them all.
template <class Stored>
__global__ void __launch_bounds__(threads)
    pass_over_blocks(const __grid_constant__ UnequalBlocks<Real<Stored>> all, const bool* faulty,
                     int team_size, bool measures) {
  using T = Real<Stored>;
  const Batch<T>& batch = all.batch;
  const Index thread = Index{blockIdx.x} * threads + threadIdx.x;
  const Index all_threads = Index{gridDim.x} * threads;
  if (*faulty) {
    auto* const out = static_cast<Stored*>(all.differentiates ? all.derivative.response : batch.y);
    for (Index i = thread; i < batch.total_blocks(); i += all_threads)
      all.norms[i] = not_a_number<T>;
    for (Index i = thread; out != nullptr && i < batch.problems * batch.problem_values;
         i += all_threads)
      out[i] = narrow<Stored>(not_a_number<T>);
    for (Index i = thread; batch.status != nullptr && i < batch.problems; i += all_threads)
      batch.status[i] = Status::bad_offsets;
    return;
  }
  Team team(team_size);
  for (Index i = thread / team_size; i < batch.total_blocks(); i += all_threads / team_size) {
    const UnequalBlock<Stored> block(all, i / batch.blocks, i % batch.blocks);
    measures ? block.measure(team) : block.write(team);
  }
}

}  // namespace

template <class T>
void solve_unequal_blocks(StreamHandle stream, const gpu::Task<T>& task, const Limits& limits,
                          Arena& arena, const SolveOnNorms<T>& solve) {
  const Batch<T>& batch = task.batch;
  const UnequalBlocks<T> all(batch, task.differentiates ? &task.derivative : nullptr,
                             [&](Index count) { return arena.take<T>(count); });
  bool* const faulty = arena.take<bool>(1);
  // A member takes about eight values of a block of the mean size.
  const Index members = clamped(batch.problem_values / larger<Index>(8 * batch.blocks, 1), 1, 32);
  const auto team_size = static_cast<int>(std::bit_ceil(static_cast<unsigned>(members)));
  const auto grid = static_cast<unsigned>(
      clamped(divide_up(batch.total_blocks() * team_size, threads), 1, limits.most_grid));
  const auto pass = [&](bool measures) {
    if (arena.only_counts()) return;
    if (measures)
      gpu::launch_kernel("the check of the block offsets", check_block_offsets<T>,
                         {1, threads, 0, stream}, batch, faulty);
    with_stored_type<T>(batch.storage, [&]<class Stored>(Stored) {
      gpu::launch_kernel("the pass over unequal blocks", pass_over_blocks<Stored>,
                         {grid, threads, 0, stream}, all, faulty, team_size, measures);
    });
  };
  pass(/*measures=*/true);
  all.solve_on_norms(solve);
  pass(/*measures=*/false);
}

template void solve_unequal_blocks(StreamHandle, const gpu::Task<float>&, const Limits&, Arena&,
                                   const SolveOnNorms<float>&);
template void solve_unequal_blocks(StreamHandle, const gpu::Task<double>&, const Limits&, Arena&,
                                   const SolveOnNorms<double>&);

}  // namespace batchprox::cuda
