// Lays out the tiles. A problem's bits depend on its team, so only its shape may choose that.
#include "batchprox/detail/gpu/plan.hpp"

#include <algorithm>
#include <bit>

namespace batchprox::detail::gpu {
namespace {

// A thread's share of x in a tile. More would leave too few warps on a multiprocessor to keep its
// memory busy, and less would spend too much on reductions.
constexpr int bytes_per_thread = 256;
// A warp takes several rounds of short rows only if the batch still gives each multiprocessor this
// many warps.
constexpr int filling_warps = 32;
// Where the problems are neighbours in memory, a tile takes enough of them to fill a sector.
constexpr int sector_bytes = 32;
// What a kernel declares itself, for the reductions of a wide team.
constexpr std::size_t static_shared_bytes = 1536;

int shift_for(Index count) { return std::bit_width(static_cast<std::uint64_t>(count - 1)); }

template <class T>
int values_per_thread(const Task<T>& task) {
  const bool halved =
      task.differentiates || task.bounded || (task.batch.weights && task.batch.dim <= 2);
  return bytes_per_thread / static_cast<int>(sizeof(T)) / (halved ? 2 : 1);
}

// The teams of a warp meet in no bank if their rows lie an odd number of teams apart. A row that is
// not a whole number of packs cannot be padded, and is spread well enough as it is.
template <class T>
int padding_for(int blocks, int team) {
  if (blocks % pack_width<T> != 0 || team >= warp_size) return 0;
  const int unit = std::max(team, pack_width<T>);
  return static_cast<int>((divide_up(blocks, unit) | 1) * unit) - blocks;
}

// Gives the arrays of a task their places in a tile.
template <class T>
class Placer {
 public:
  // The tile has `rows` of `blocks` of `dim`. A thread may read `items` past its last block.
  Placer(const Task<T>& task, int rows, int blocks, int dim, int padding, int items)
      : task_(task), slack_(items) {
    layout_.rows = rows;
    layout_.capacity = blocks;
    layout_.of_blocks = {Divisor(blocks), padding};
    layout_.of_values = {Divisor(blocks * dim), task.batch.dim == 1 ? padding : 0};
    layout_.by_distance = Divisor(layout_.of_values.distance());
    layout_.norm_shift = std::min(shift_for(divide_up(dim, most_narrow_dim)), 5);
  }

  TileLayout for_solving() {
    const Batch<T>& batch = task_.batch;
    add_values(/*stores=*/true);
    add_input(Part::weights, batch.weights);
    add_input(Part::lower, batch.lower.per_block);
    add_input(Part::upper, batch.upper.per_block);
    if (batch.dim > 1) {
      add(Part::magnitudes, {});
      if (task_.differentiates) add(Part::along, {});
    } else {
      alias(Part::magnitudes, Part::x);
      alias(Part::along, Part::direction);
    }
    if (!task_.differentiates || !task_.has_norms()) {
      alias(Part::results, Part::magnitudes);
    } else {
      add(Part::results, {.to = batch.y});
    }
    return finished();
  }

  TileLayout for_wide_blocks(const WideNumbers<T>& numbers, bool measures) {
    add_values(/*stores=*/!measures);
    const auto kept = [&](T* array) { return TileArray{.from = measures ? nullptr : array}; };
    if (measures || task_.differentiates) add(Part::magnitudes, kept(numbers.norms));
    if (task_.differentiates) add(Part::along, kept(numbers.along));
    if (!measures) add(Part::results, kept(numbers.factors));
    return finished();
  }

 private:
  void add_input(int part, Shareable<const T*> array) {
    if (array) add(part, {.from = array.data, .shared = array.shared});
  }

  void add_values(bool stores) {
    const Batch<T>& batch = task_.batch;
    const auto values = [&](const void* from, void* to, bool shared) {
      return TileArray{.from = from,
                       .to = stores ? to : nullptr,
                       .storage = batch.storage,
                       .per_value = true,
                       .shared = shared,
                       .strided = batch.strided && !shared};
    };
    add(Part::x, values(batch.x, task_.differentiates ? nullptr : batch.y, false));
    if (task_.iterates) {
      layout_.loaded |= 1U << Part::x;
      layout_.stored |= stores ? 1U << Part::x : 0;
    }
    if (batch.center) add(Part::center, values(batch.center.data, nullptr, batch.center.shared));
    if (task_.differentiates)
      add(Part::direction, values(task_.derivative.direction, task_.derivative.response, false));
  }

  // An array starts up to a pack after its place, so that it is aligned as in global memory.
  void add(int part, TileArray array) {
    const Pitch& pitch = array.per_value ? layout_.of_values : layout_.of_blocks;
    const int count = (array.shared ? 1 : layout_.rows) * pitch.distance();
    const auto addresses =
        reinterpret_cast<std::uintptr_t>(array.from) | reinterpret_cast<std::uintptr_t>(array.to);
    array.aligned = addresses % (pack_width<T> * element_bytes<T>(array.storage)) == 0;
    array.place = layout_.size;
    array.kind = TileArray::kind_of(array.per_value, array.shared);
    layout_.arrays[part] = array;
    if (array.from != nullptr) layout_.loaded |= 1U << part;
    if (array.to != nullptr) layout_.stored |= 1U << part;
    layout_.size += static_cast<int>(divide_up(count, pack_width<T>) + 1) * pack_width<T>;
  }

  void alias(int part, int other) {
    const TileArray& array = layout_.arrays[other];
    layout_.arrays[part] = {.place = array.place, .per_value = array.per_value, .kind = array.kind};
  }

  TileLayout finished() {
    layout_.size += static_cast<int>(divide_up(slack_, pack_width<T>)) * pack_width<T>;
    return layout_;
  }

  const Task<T>& task_;
  int slack_;
  TileLayout layout_;
};

}  // namespace

template <class T>
TileLayout plan_ragged(const Task<T>& task, int items) {
  const Batch<T>& batch = task.batch;
  const int dim = static_cast<int>(batch.dim);
  const int capacity = warp_size * std::min(values_per_thread(task) / dim, items - 1);
  TileLayout layout = Placer(task, 1, capacity, dim, 0, items).for_solving();
  // Problems of average length leave a little room, so that a second tile is rare.
  const Index rows = capacity * 7 / 8 / divide_up(batch.blocks + 1, batch.problems);
  layout.rows =
      static_cast<int>(rows > warp_size ? rows / warp_size * warp_size : std::max<Index>(rows, 1));
  return layout;
}

template <class T>
std::optional<TileLayout> plan_on_chip(const Task<T>& task, Capacity capacity,
                                       const Limits& limits) {
  const Batch<T>& batch = task.batch;
  const int values = values_per_thread(task);
  const Index length = batch.blocks * batch.dim;
  // Wide thread blocks would be too few on a multiprocessor to take turns at its memory, so past
  // this size the threads take up to twice the values.
  constexpr Index ample = 128;
  // Rows of whole packs put four single threads in each bank, and only two teams of two.
  const Index least = batch.blocks > warp_size && batch.blocks % pack_width<T> == 0 ? 2 : 1;
  const Index movers = divide_up(length, values + 1);
  const Index members = std::max(
      {divide_up(batch.blocks, capacity.items), std::min(movers, ample), movers / 2, least});
  if (members > capacity.widest_team) return std::nullopt;
  const int team_shift = shift_for(members);
  const int team = members <= warp_size
                       ? 1 << team_shift
                       : static_cast<int>(divide_up(members, warp_size)) * warp_size;

  int threads = std::max(team, warp_size);
  const bool are_neighbours = batch.strided && batch.strides.problem == 1;
  if (are_neighbours && team <= warp_size) {
    const int rows = sector_bytes / element_bytes<T>(batch.storage);
    const auto most =
        static_cast<int>(std::bit_floor(limits.shared_per_block / (3 * bytes_per_thread)));
    threads = std::clamp(rows * team, threads, std::min(most, most_threads / 2));
  }
  const int teams = threads / team;
  const Index filling = Index{limits.multiprocessors} * filling_warps * teams;
  const auto blocks = static_cast<int>(batch.blocks);
  const int padding = padding_for<T>(blocks, team);
  const Index room = Index{values} * team / (length + padding + (batch.dim > 1 ? blocks : 0));
  const auto rounds =
      static_cast<int>(std::max<Index>(std::min(room, batch.problems / filling), 1));

  TileLayout layout =
      Placer(task, teams * rounds, blocks, static_cast<int>(batch.dim), padding, capacity.items)
          .for_solving();
  layout.arrays[Part::spare].place = layout.size;
  layout.size += team > warp_size ? capacity.spare * team : 0;
  layout.threads = threads;
  layout.team = team;
  layout.share = share_of(blocks, team);
  layout.team_shift = team_shift;
  if (layout.bytes<T>() + static_shared_bytes > limits.shared_per_block) return std::nullopt;
  return layout;
}

template <class T>
TileLayout plan_segment(const Task<T>& task) {
  const int dim = static_cast<int>(task.batch.dim);
  // The filter takes four blocks at a time, and a share is odd.
  const int most = std::max(values_per_thread(task) / dim, 1);
  const int share = most > 8 ? (most - 1) / 4 * 4 + 1 : (most - 1) | 1;
  TileLayout layout = Placer(task, 1, warp_size * share, dim, 0, 0).for_solving();
  return layout;
}

template <class T>
TileLayout plan_wide(const Task<T>& task, const WideNumbers<T>& numbers, bool measures) {
  const auto dim = static_cast<int>(std::min<Index>(task.batch.dim, piece_values<T>));
  return Placer(task, 1, piece_values<T> / dim, dim, 0, 0).for_wide_blocks(numbers, measures);
}

template <class T>
Task<T> task_on_norms(Task<T> task, const WideNumbers<T>& numbers) {
  Batch<T>& batch = task.batch;
  batch.storage = Storage::native;
  batch.rounding = Rounding::nearest;
  batch.dim = 1;
  batch.x = numbers.norms;
  batch.y = numbers.factors;
  batch.center = {};
  batch.strided = batch.watch_overflow = task.iterates = false;
  task.derivative.direction = task.derivative.response = numbers.along;
  task.are_norms = true;
  return task;
}

#define BATCHPROX_INSTANTIATE(T)                                                            \
  template std::optional<TileLayout> plan_on_chip(const Task<T>&, Capacity, const Limits&); \
  template TileLayout plan_ragged(const Task<T>&, int);                                     \
  template TileLayout plan_segment(const Task<T>&);                                         \
  template TileLayout plan_wide(const Task<T>&, const WideNumbers<T>&, bool);               \
  template Task<T> task_on_norms(Task<T>, const WideNumbers<T>&);
BATCHPROX_INSTANTIATE(float)
BATCHPROX_INSTANTIATE(double)
#undef BATCHPROX_INSTANTIATE

}  // namespace batchprox::detail::gpu
