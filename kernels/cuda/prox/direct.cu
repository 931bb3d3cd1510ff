// The prox at dim 1 with no tile: a row goes straight into registers, and its results straight out.
// These kernels give the bits of on_chip.cuh's in fewer instructions, and leave to it every call
// that needs more than they do.
#include "cuda/launch.cuh"
#include "cuda/prox/direct_teams.cuh"
#include "cuda/prox/direct_threads.cuh"

namespace batchprox::cuda {
namespace {

using namespace policy::cuda;
constexpr int width = pack_width<float>;

Alignment alignment_of(const Batch<float>& batch) {
  const int y = misalignment(batch.y, element_bytes<float>(batch.storage));
  const bool rows_are_packs = batch.offsets == nullptr && batch.blocks % width == 0;
  const auto follows_y = [&](auto array, Storage storage) {
    return !array || (misalignment(array.data, element_bytes<float>(storage)) == y &&
                      (rows_are_packs || !array.shared));
  };
  const bool weights = follows_y(batch.weights, Storage::native);
  const bool center = follows_y(batch.center, batch.storage);
  return {rows_are_packs && y == 0 && weights && center, weights, center};
}

template <class Family>
bool suits_direct_kernels(const Batch<float>& batch, int team) {
  const int bytes = element_bytes<float>(batch.storage);
  if (batch.dim > 1 || batch.dual != nullptr || batch.index != nullptr || batch.lower.per_block ||
      batch.upper.per_block || (batch.center && !is_bounded<AnyRule<Family>>) ||
      misalignment(batch.x, bytes) != misalignment(batch.y, bytes))
    return false;
  const DirectShapes shapes = alignment_of(batch).rows ? aligned_direct : unaligned_direct;
  return team == 1 ? batch.blocks <= shapes.most_blocks_alone : team >= shapes.smallest_team;
}

template <class Family, bool weighted>
auto* kernel_for(const OnChip<float>& work) {
  if (work.batch.offsets != nullptr) return solve_lists_in_teams<Family, weighted>;
  if (work.layout.team > 1) return solve_in_teams<Family, weighted>;
  if (work.batch.blocks <= width) return solve_in_threads<Family, weighted, 1>;
  return solve_in_threads<Family, weighted, aligned_direct.most_blocks_alone / width>;
}

}  // namespace

bool search_directly(StreamHandle stream, const OnChip<float>& work, Index rows, Index most_grid) {
  const Batch<float>& batch = work.batch;
  const int threads = std::max(work.layout.team, direct_threads);
  const Index grid = std::min(divide_up(rows, threads / work.layout.team), most_grid);
  // Only the kernel for lists strides over its rows.
  if (batch.offsets == nullptr && grid_for(grid) < grid) return false;
  return with_family(batch.kind, [&]<class Family>(AnyRule<Family> rule) {
    if (!suits_direct_kernels<Family>(batch, work.layout.team)) return false;
    constexpr bool weights = rule.signature().weights;
    launch_kernel(
        "the prox",
        batch.weights ? kernel_for<Family, weights>(work) : kernel_for<Family, false>(work),
        {dim3(grid_for(grid), work.selection_count), dim3(threads), 0, stream}, work,
        alignment_of(batch));
    return true;
  });
}

}  // namespace batchprox::cuda
