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

// A thread that has a row to itself keeps the inputs too, and so has room for half as many terms.
template <class Family, bool weighted>
constexpr int packs_alone = std::min(aligned_direct.most_blocks_alone / width,
                                     packs_per_thread<float, Family, weighted> / 2);

template <class Family, bool weighted>
bool suits_direct_kernels(const Batch<float>& batch, int team) {
  const int bytes = element_bytes<float>(batch.storage);
  if (batch.dim > 1 || batch.dual != nullptr || batch.index != nullptr || batch.lower.per_block ||
      batch.upper.per_block || (batch.center && !is_bounded<AnyRule<Family>>) ||
      misalignment(batch.x, bytes) != misalignment(batch.y, bytes))
    return false;
  const DirectShapes shapes = alignment_of(batch).rows ? aligned_direct : unaligned_direct;
  if (batch.offsets != nullptr) return team >= shapes.smallest_team;
  if (team > 1)
    return team >= shapes.smallest_team &&
           divide_up(batch.blocks, team * width) >= fewest_rounds<Family, weighted>;
  return batch.blocks <= std::min(shapes.most_blocks_alone, packs_alone<Family, weighted> * width);
}

template <class Family, bool weighted>
auto* kernel_for(const OnChip<float>& work) {
  if (work.batch.offsets != nullptr) return solve_lists_in_teams<Family, weighted>;
  if (work.layout.team > 1) return solve_in_teams<Family, weighted>;
  if (work.batch.blocks <= width) return solve_in_threads<Family, weighted, 1>;
  return solve_in_threads<Family, weighted, packs_alone<Family, weighted>>;
}

template <class Family, bool weighted>
bool launch_if_suited(const OnChip<float>& work, const LaunchConfig& config) {
  if (!suits_direct_kernels<Family, weighted>(work.batch, work.layout.team)) return false;
  launch_kernel("the prox", kernel_for<Family, weighted>(work), config, work,
                alignment_of(work.batch));
  return true;
}

}  // namespace

bool search_directly(StreamHandle stream, const OnChip<float>& work, Index rows, Index most_grid) {
  const Batch<float>& batch = work.batch;
  const int threads = std::max(work.layout.team, direct_threads);
  const Index grid = std::min(divide_up(rows, threads / work.layout.team), most_grid);
  // Only the kernel for lists strides over its rows.
  if (batch.offsets == nullptr && grid_for(grid) < grid) return false;
  const LaunchConfig config{dim3(grid_for(grid), work.selection_count), dim3(threads), 0, stream};
  return with_family(batch.kind, [&]<class Family>(AnyRule<Family> rule) {
    return batch.weights ? launch_if_suited<Family, rule.signature().weights>(work, config)
                         : launch_if_suited<Family, false>(work, config);
  });
}

}  // namespace batchprox::cuda
