#include "cuda/prox/layout.hpp"

#include <algorithm>
#include <bit>

namespace batchprox::cuda {
namespace {

using namespace policy::cuda;

// Team::TempStorage, which the kernel declares itself.
constexpr std::size_t static_shared = 1024;

// A tile of several rows is one warp's, and each row is at most half of it.
constexpr int most_tile_values = 32 * staged_bytes / sizeof(float);
static_assert(most_tile_values * (most_tile_values / 2) <= 1 << Rows::shift);

int round_up(Index value, int multiple) {
  return static_cast<int>(divide_up(value, multiple)) * multiple;
}
int power_of_two_for(Index value) {
  return static_cast<int>(std::bit_ceil(static_cast<std::uint64_t>(value)));
}

Rows rows_of(int rows, int length, int pitch) {
  return rows == 1 ? Rows{} : Rows{(1U << Rows::shift) / length + 1, pitch - length};
}

std::optional<FusedLayout> complete(int group, int team, int rows, int blocks, int dim,
                                    const Staging& staging) {
  FusedLayout layout{};
  layout.group = group;
  layout.team = team;
  layout.rows = rows;
  layout.block_lanes = std::min({power_of_two_for(divide_up(dim, values_per_lane)), group, 32});
  // With an odd number of packs in a row, the rows of narrow teams fall in different banks.
  layout.pitch = round_up(blocks, 4) | (rows > 1 && team < 8 ? 4 : 0);
  layout.by_blocks = rows_of(rows, blocks, layout.pitch);
  layout.by_values = dim == 1 ? layout.by_blocks : rows_of(rows, blocks * dim, blocks * dim);
  // Short blocks are taken in fours, and the last four may reach up to three rows further.
  const int taken = dim > 1 && dim <= 4 ? round_up(rows * blocks, 4) : rows * blocks;
  layout.magnitudes_at = dim == 1 ? 0 : round_up(taken * dim, 4);
  layout.weights_at = layout.magnitudes_at +
                      (rows == 1 ? 1 : static_cast<int>(divide_up(taken, blocks))) * layout.pitch;
  layout.size = layout.weights_at + (staging.weighted ? rows * layout.pitch : 0);

  const std::size_t bytes = layout.size * staging.element_size;
  if (bytes + static_shared > staging.shared_memory) return std::nullopt;
  layout.groups = group > 32 ? 1 : narrow_threads / group;
  while (layout.groups > 1 && layout.groups * bytes > narrow_shared_bytes) layout.groups /= 2;
  return layout;
}

}  // namespace

std::optional<FusedLayout> uniform_layout(Index blocks, Index dim, const Staging& staging) {
  const int items = staging.items();
  const Index threads =
      std::max(divide_up(blocks, items), divide_up(blocks * dim, staging.values()));
  if (threads > most_threads) return std::nullopt;
  const int length = static_cast<int>(blocks * dim);
  // More threads than this would have no pack of blocks to hold.
  const int widest = std::min(power_of_two_for(divide_up(blocks, 4)), 32);

  if (threads > 32) {
    const int group = round_up(threads, 32);
    return complete(group, blocks > 32 * items ? group : widest, 1, blocks, dim, staging);
  }
  // A warp takes a tile. The narrowest team wastes least on reductions; a thread with little to do
  // takes several problems in turn.
  const int narrowest = power_of_two_for(threads);
  const int turns = std::max(1, items * narrowest / round_up(length, 4 * narrowest));
  return complete(32, std::min(narrowest, widest), 32 / narrowest * turns, blocks, dim, staging);
}

std::pair<FusedLayout, Index> ragged_layout(int team, Index dim, const Staging& staging) {
  const Index room = (staging.shared_memory - static_shared) / staging.element_size - 24;
  const Index blocks = std::min({Index{team} * staging.items(), team * staging.values() / dim,
                                 room / (dim + (dim > 1) + staging.weighted)});
  if (blocks == 0) return {};
  return {complete(team, team, 1, blocks, dim, staging).value_or(FusedLayout{}), blocks};
}

}  // namespace batchprox::cuda
