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

// What no direct kernel does.
bool needs_a_tile(const Batch<float>& batch) {
  const int bytes = element_bytes<float>(batch.storage);
  return batch.dim > 1 || batch.dual != nullptr || batch.index != nullptr ||
         batch.lower.per_block || batch.upper.per_block ||
         misalignment(batch.x, bytes) != misalignment(batch.y, bytes);
}

// Only x and y go on a stage, so any other array must be one that the rows share.
bool can_be_staged(const Batch<float>& batch) {
  const auto addresses =
      reinterpret_cast<std::uintptr_t>(batch.x) | reinterpret_cast<std::uintptr_t>(batch.y);
  return batch.offsets == nullptr && addresses % Stage::piece == 0 &&
         (!batch.weights || batch.weights.shared) && (!batch.center || batch.center.shared);
}

struct Kernel {
  void (*function)(DirectWork) = nullptr;  // Null if the call is for a tile.
  bool takes_turns = false;                // A thread can solve several rows, one after another.
};

template <class Family, bool weighted>
Kernel kernel_for(const Batch<float>& batch, int team) {
  using Row = DirectRow<Family, weighted>;
  // With no tile to look after, a thread has registers for all the terms that it may take.
  constexpr int most = most_items<float, Family>(weighted) / width;
  // A row gets more threads only when fewer would overflow, so it fills over half of what they
  // hold.
  constexpr int in_lanes = std::min<int>(most, lane_bytes / sizeof(FloatPack));
  constexpr int fewest = in_lanes / 2 + 1;
  const Index rounds = divide_up(batch.blocks, team * width);
  if (batch.center && !Row::bounded) {
    // A centre for each row comes from memory, and a tile has more of it in flight.
    if constexpr (std::is_same_v<Family, Hinge> && !weighted) {
      using Centered = DirectRow<Family, false, true>;
      if (batch.offsets != nullptr || !batch.center.shared || rounds < fewest) return {};
      if (team <= 32 && rounds <= in_lanes)
        return {solve_in_teams<Centered, fewest, in_lanes, threads_at_96_registers, false>};
      return {solve_in_teams<Centered, most / 2 + 1, most, threads_at_128_registers>};
    }
    return {};
  }
  if (batch.offsets != nullptr) return {solve_lists_in_teams<Row>};

  // A thread that keeps the inputs too has room for half as many terms.
  constexpr int kept = std::min(most_blocks_kept / width, most / 2);
  if (team == 1 && rounds == 1) return {solve_in_threads<Row, 1>, true};
  if (team == 1 && rounds <= kept) return {solve_in_threads<Row, kept>, true};
  if (rounds < fewest) return {};
  // Rows with few terms for each thread get a kernel with fewer registers, and so more warps.
  if constexpr (most > in_lanes) {
    if (rounds > in_lanes)
      return {solve_in_teams<Row, in_lanes + 1, most, threads_at_128_registers>};
    if (team > 32) return {solve_in_teams<Row, most / 2 + 1, in_lanes, threads_at_96_registers>};
    return {solve_in_teams<Row, fewest, in_lanes, threads_at_80_registers, false>};
  } else if constexpr (std::is_same_v<Family, Hinge>) {
    if (rounds > fewest + 1)
      return {solve_in_teams<Row, fewest + 2, most, threads_at_128_registers>};
    return {solve_in_teams<Row, fewest, fewest + 1, threads_at_96_registers>};
  } else {
    return {solve_in_teams<Row, fewest, most, threads_at_128_registers>};
  }
}

// Stages the rows if their teams are small. Returns false if they should go through a tile instead.
bool arrange_reading(DirectWork& work, Kernel kernel, Index filling_warps) {
  const Batch<float>& batch = work.batch;
  const bool aligned = work.alignment.rows;
  if (work.team >= (aligned ? smallest_aligned_team : widest_staged_team + 1)) return true;
  const bool is_compact = kernel.takes_turns && (aligned || batch.blocks <= width);
  if (!can_be_staged(batch)) return is_compact || work.team >= smallest_unaligned_team;
  if (kernel.takes_turns) {
    const int most_turns = std::max(stage_bytes / (32 * work.row_bytes), 1);
    const auto turns =
        static_cast<int>(clamped<Index>(batch.problems / 32 / filling_warps, 1, most_turns));
    if (is_compact && turns == 1) return true;
    work.block_rows *= turns;
    work.warp_rows *= turns;
  } else if (aligned && batch.storage == Storage::native) {
    // Such rows would meet in the banks of shared memory, and a tile pads them.
    return false;
  }
  work.staged = true;
  work.x_to_y = 0;
  return true;
}

}  // namespace

bool search_directly(StreamHandle stream, const OnChip<float>& tiled, Index rows, Index most_grid,
                     Index filling_warps) {
  const Batch<float>& batch = tiled.batch;
  const TileLayout& layout = tiled.layout;
  if (needs_a_tile(batch)) return false;
  const Kernel kernel = with_family(batch.kind, [&]<class Family>(AnyRule<Family> rule) -> Kernel {
    return batch.weights ? kernel_for<Family, rule.signature().weights>(batch, layout.team)
                         : kernel_for<Family, false>(batch, layout.team);
  });
  if (kernel.function == nullptr) return false;

  const int threads = std::max(layout.team, direct_threads);
  const int bytes = element_bytes<float>(batch.storage);
  DirectWork work{.batch = batch,
                  .alignment = alignment_of(batch),
                  .element_bytes = bytes,
                  .row_bytes = layout.blocks * bytes,
                  .row_weights = batch.weights.shared ? 0 : layout.blocks,
                  .row_center_bytes = batch.center.shared ? 0 : layout.blocks * bytes,
                  .team = layout.team,
                  .team_shift = layout.team_shift,
                  .peak_passes = layout.peak_passes,
                  .round_of = layout.round_of,
                  .block_rows = threads / layout.team,
                  .warp_rows = std::max(32 / layout.team, 1),
                  .staged = false,
                  .x_to_y = static_cast<char*>(batch.y) - static_cast<const char*>(batch.x),
                  .prefetch = tiled.prefetch,
                  .selections = {}};
  work.prefetch.sinks = 0;
  std::ranges::copy(tiled.selections, work.selections);
  if (!arrange_reading(work, kernel, filling_warps)) return false;

  const Index grid = std::min(divide_up(rows, work.block_rows), most_grid);
  // Only the kernel for lists strides over its rows, and counts them in 64 bits.
  if (batch.offsets == nullptr && (grid_for(grid) < grid || rows > 1 << 30)) return false;
  const int staged_bytes = work.staged ? work.block_rows * work.row_bytes : 0;
  launch_kernel("the prox", kernel.function,
                {dim3(grid_for(grid), tiled.selection_count), dim3(threads),
                 work.prefetch.shared_bytes(staged_bytes, threads), stream},
                work);
  return true;
}

}  // namespace batchprox::cuda
