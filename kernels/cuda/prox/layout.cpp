#include "cuda/prox/layout.hpp"

#include <algorithm>
#include <bit>
#include <numeric>

#include "common/rounding.hpp"

namespace batchprox::cuda {
namespace {

using namespace policy::cuda;

int round_up(Index value, int multiple) {
  return static_cast<int>(divide_up(value, multiple)) * multiple;
}
int power_of_two_for(Index value) {
  return static_cast<int>(std::bit_ceil(static_cast<std::uint64_t>(value)));
}

// Eight lanes read shared memory together. Where they belong to several teams, their rows must
// start an odd number of teams' packs apart, to fall in different banks.
template <class T>
int conflict_free(int elements, int team) {
  int packs = static_cast<int>(divide_up(elements, pack_width<T>));
  if (team < 8) packs = round_up(packs, team) | team;
  return packs * pack_width<T>;
}

template <class T>
int items_for(const TileContents<T>& contents, bool stretched) {
  if (contents.sorting) return sorted_items<T>;
  const bool weighted = static_cast<bool>(contents.batch.weights);
  return with_family(contents.batch.kind, [&]<class Family>(AnyRule<Family> /*rule*/) {
    return stretched ? most_items<T, Family>(weighted) : items_in_registers<T, Family>(weighted);
  });
}

struct TileShape {
  int owners;
  int team;
  int rows;
  int blocks;
  int dim;
};

template <class T>
TileLayout threads_for(TileShape shape) {
  const auto [owners, team, rows, blocks, dim] = shape;
  TileLayout layout{};
  layout.threads = owners > 32 ? owners : 32 * tile_warps;
  layout.owners = owners;
  layout.team = team;
  layout.rows = rows;
  layout.blocks = blocks;
  layout.pitch = conflict_free<T>(blocks, rows > 1 ? team : 32);
  layout.block_lanes =
      std::min({power_of_two_for(divide_up(dim * sizeof(T), block_bytes_per_lane)), owners, 32});
  const auto shift_for = [](unsigned divisor) {
    return static_cast<int>(std::bit_width(divisor - 1));
  };
  layout.owner_shift = shift_for(owners);
  layout.team_shift = shift_for(team);
  layout.lane_shift = shift_for(layout.block_lanes);
  layout.teams = owners / team;
  layout.round_of = Divider::by(team * pack_width<T>);
  // Peaks pay only where a pass over all terms costs much more than one over them, and a few passes
  // bring them close enough.
  if (team > 1 && blocks > 2 * team * pack_width<T>)
    layout.peak_passes = std::clamp(layout.team_shift - 1, 1, team > 32 ? 4 : 3);
  if (rows > 1) {
    layout.by_blocks = {Divider::by(blocks), layout.pitch - blocks};
    layout.by_values = dim == 1 ? layout.by_blocks : RowMap{Divider::by(blocks * dim), 0};
  }
  return layout;
}

// Gives each array its place, and lists those that are read. Empty if they do not fit.
template <class T>
std::optional<TileLayout> lay_out(const TileContents<T>& contents, TileShape shape,
                                  bool values = true, const T* norms = nullptr,
                                  const T* along = nullptr) {
  const Batch<T>& batch = contents.batch;
  TileLayout layout = threads_for<T>(shape);
  const bool scalar = batch.dim == 1;
  const auto take = [&](bool per_value, bool shared) {
    const int rows = shared ? 1 : shape.rows;
    const int place = layout.size;
    // Short blocks are taken a pack of them at a time, and the last pack may reach past the tile.
    const int whole =
        round_up(rows * shape.blocks, shape.dim <= most_short_dim ? pack_width<T> : 1) * shape.dim;
    layout.size += per_value && !scalar ? round_up(whole, pack_width<T>) : rows * layout.pitch;
    return place;
  };
  const auto transfer = [&](int place, const void* array, bool per_value, bool shared) {
    const Storage storage = per_value ? batch.storage : Storage::native;
    const int bytes = element_bytes<T>(storage);
    const int length = shape.blocks * (per_value ? shape.dim : 1);
    const RowMap map = shared ? RowMap{} : per_value ? layout.by_values : layout.by_blocks;
    return Transfer{.array = array,
                    .block_bytes = bytes * (per_value ? batch.dim : 1),
                    .element_bytes = bytes,
                    .alignment_mask = pack_width<T> * bytes - 1U,
                    .storage = storage,
                    .place = place,
                    .rows = shared ? 1 : shape.rows,
                    .map = map,
                    .per_value = per_value,
                    .shared = shared,
                    .rows_are_packs = place % pack_width<T> == 0 &&
                                      (map.pad == 0 || length % pack_width<T> == 0)};
  };
  const auto read = [&](auto... what) {
    BATCHPROX_ASSERT(layout.input_count < std::ssize(layout.inputs));
    layout.inputs[layout.input_count++] = transfer(what...);
  };
  const auto read_per_block = [&](int& place, Shareable<const T*> array) {
    if (array) read(place = take(false, array.shared), array.data, false, array.shared);
  };

  if (values) {
    take(true, false);
    layout.values_size = layout.size;
    read(0, batch.x, true, false);
    if (batch.center) {
      // A centre that several rows share is repeated until it is whole packs, to shift x by packs.
      const int row = scalar ? layout.pitch : shape.blocks * shape.dim;
      const bool repeats = batch.center.shared && shape.rows > 1;
      const int period = repeats ? std::lcm(row, pack_width<T>) : row;
      layout.center = take(true, batch.center.shared);
      layout.size = std::max(layout.size, layout.center + period);
      for (int start = 0; start < period; start += row)
        read(layout.center + start, batch.center.data, true, batch.center.shared);
      if (repeats) layout.to_center = {Divider::by(period), -period};
      layout.adds_center =
          contents.derivative == nullptr &&
          !with_family(batch.kind, [](auto rule) { return is_bounded<decltype(rule)>; });
    }
    layout.output = transfer(0, batch.y, true, false);
    if (const Derivative<T>* derivative = contents.derivative) {
      layout.along = layout.direction = take(true, false);
      layout.zero_direction = derivative->direction == nullptr;
      if (!layout.zero_direction) read(layout.direction, derivative->direction, true, false);
      layout.output = transfer(layout.direction, derivative->response, true, false);
    }
  }
  if (!scalar) {
    layout.magnitudes = take(false, false);
    if (norms != nullptr) read(layout.magnitudes, norms, false, false);
    if (contents.derivative != nullptr) layout.along = take(false, false);
    if (along != nullptr) read(layout.along, along, false, false);
  }
  read_per_block(layout.weights, batch.weights);
  read_per_block(layout.lower, batch.lower.per_block);
  read_per_block(layout.upper, batch.upper.per_block);
  if (contents.sorting && shape.team > 32) {
    layout.exchange = layout.size;
    layout.size += 2 * shape.team * pack_width<T>;
  }
  layout.size = conflict_free<T>(layout.size, shape.owners);

  const auto fits = [&] {
    layout.tiles = layout.threads / layout.owners;
    return layout.tiles * layout.size * sizeof(T) + static_shared <= contents.shared_memory;
  };
  if (!fits() && shape.owners <= 32) layout.threads = 32;
  return fits() ? std::optional(layout) : std::nullopt;
}

}  // namespace

template <class T>
std::optional<TileLayout> uniform_layout(const TileContents<T>& contents, Index filling_warps) {
  const Batch<T>& batch = contents.batch;
  // The direct kernels have registers for the stretch. Else it only serves to stay on chip.
  const bool stretched = (std::is_same_v<T, float> && batch.dim == 1) ||
                         batch.blocks > most_threads * items_for(contents, false);
  const int items = items_for(contents, stretched);
  constexpr int most_values = value_bytes_per_thread / sizeof(T);
  Index for_values = divide_up(batch.blocks * batch.dim, most_values);
  // Scalars have no norms to measure, so more threads would mostly add to each reduction.
  if (batch.dim == 1) for_values = std::min<Index>(for_values, most_threads / 2);
  const Index threads = std::max(divide_up(batch.blocks, items), for_values);
  if (threads > most_threads) return std::nullopt;
  const auto blocks = static_cast<int>(batch.blocks);
  const auto dim = static_cast<int>(batch.dim);
  // More lanes than this would hold nothing.
  const int widest =
      std::min(power_of_two_for(divide_up(blocks, contents.sorting ? items : pack_width<T>)), 32);

  if (threads > 32) {
    const int owners = round_up(threads, 32);
    return lay_out(contents, {owners, blocks > 32 * items ? owners : widest, 1, blocks, dim});
  }
  const int lane_values = dim == 1 ? lane_bytes / sizeof(T) : most_values;
  const int lanes =
      std::min(power_of_two_for(std::max(threads, divide_up(blocks * dim, lane_values))), 32);
  const int team = std::min(lanes, widest);
  const int at_once = 32 / lanes;
  const std::optional<TileLayout> least = lay_out(contents, {32, team, at_once, blocks, dim});
  if (!least) return std::nullopt;
  const Index turns = std::min<Index>(tile_bytes / (least->size * sizeof(T)),
                                      batch.problems / at_once / filling_warps);
  return turns > 1 ? lay_out(contents, {32, team, at_once * static_cast<int>(turns), blocks, dim})
                   : least;
}

template <class T>
std::pair<TileLayout, Index> ragged_layout(const TileContents<T>& contents, int team) {
  const Index values = Index{team} * value_bytes_per_thread / Index{sizeof(T)};
  Index blocks = std::min(Index{team} * items_for(contents, false), values / contents.batch.dim);
  for (; blocks > 0; blocks = blocks * 7 / 8) {
    const TileShape shape{team, team, 1, static_cast<int>(blocks),
                          static_cast<int>(contents.batch.dim)};
    if (const auto layout = lay_out(contents, shape)) return {*layout, blocks};
  }
  return {};
}

template <class T>
TileLayout segment_layout(const TileContents<T>& contents, int blocks, int dim, bool values,
                          const T* norms, const T* along) {
  const std::optional<TileLayout> layout =
      lay_out(contents, {32, 32, 1, blocks, dim}, values, norms, along);
  if (!layout) throw CudaError("this GPU has too little shared memory for the prox");
  return *layout;
}

template std::optional<TileLayout> uniform_layout(const TileContents<float>&, Index);
template std::optional<TileLayout> uniform_layout(const TileContents<double>&, Index);
template std::pair<TileLayout, Index> ragged_layout(const TileContents<float>&, int);
template std::pair<TileLayout, Index> ragged_layout(const TileContents<double>&, int);
template TileLayout segment_layout(const TileContents<float>&, int, int, bool, const float*,
                                   const float*);
template TileLayout segment_layout(const TileContents<double>&, int, int, bool, const double*,
                                   const double*);

}  // namespace batchprox::cuda
