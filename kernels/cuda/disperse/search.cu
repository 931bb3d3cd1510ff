#include "cuda/disperse/search.hpp"

#include "batchprox/teams.cuh"
#include "cuda/launch.cuh"

namespace batchprox::cuda {
namespace {

using namespace dispersion;

constexpr int unroll = TableShape::unroll;

// The counterpart of OneThread: neighbouring lanes of a warp.
class Lanes {
 public:
  __device__ explicit Lanes(int size) : team_(size) { __builtin_assume(size <= search_warp_size); }

  [[nodiscard]] __device__ int size() const { return team_.size(); }
  [[nodiscard]] __device__ int rank() const { return team_.rank(); }
  [[nodiscard]] __device__ Team team() const { return team_; }
  // The members, as the bits of their lanes.
  [[nodiscard]] __device__ unsigned members() const {
    return ~0U >> (search_warp_size - size()) << (threadIdx.x % search_warp_size - rank());
  }

  template <class Body>
  __device__ __forceinline__ void for_each(int count, Body body) const {
    team_.sync();
#pragma unroll 1
    for (int i = rank(); i < count; i += size()) body(i);
    team_.sync();
  }

  template <class Value>
  __device__ __forceinline__ auto sum(int count, Value value) const {
    decltype(value(0)) total = 0;
#pragma unroll 1
    for (int i = rank(); i < count; i += size()) total += value(i);
    return team().sum(total);
  }

  template <class Value>
  __device__ __forceinline__ auto largest(int count, Value value) const {
    Largest<decltype(value(0))> best;
#pragma unroll 1
    for (int i = rank(); i < count; i += size()) {
      if (const auto candidate = value(i); candidate > best.value) best = {candidate, i};
    }
    const auto top = team().max(best.value);
    const auto first = [](int a, int b) { return detail::smaller(a, b); };
    return decltype(best){top, team().reduce(best.value == top ? best.index : count, count, first)};
  }

 private:
  Team team_;
};

// The climber of `climb`, for one start. Lanes run along the points to measure, and along the axes
// to move. Few points are near enough to push, so each lane lists those among its own, and only the
// measuring passes over all of them.
template <class T>
class Climber {
 public:
  T* const x;
  T* const other;
  T* const push;

  __device__ Climber(Lanes lanes, const Schedule<T>& schedule, const Tables<const T>& tables,
                     T* scratch)
      : x(scratch),
        other(x + tables.dim),
        push(other + tables.dim),
        lanes_(lanes),
        schedule_(schedule),
        tables_(tables),
        list_size_(search_list_size(tables, lanes.size())) {}

  __device__ void begin(Index start) {
    for_each([&](int axis) {
      x[axis] = best_x()[axis] = start_coordinate(tables_, schedule_.seed, start, axis);
    });
  }

  __device__ void write(T* end) const {
    lanes_.for_each(tables_.dim + 1, [&](int i) { end[i] = i == 0 ? best_ : best_x()[i - 1]; });
  }

  template <class Body>
  __device__ __forceinline__ void for_each(Body body) const {
    lanes_.for_each(tables_.dim, body);
  }

  __device__ __forceinline__ void project(T* point) const {
    dispersion::project(lanes_, tables_, point, lists() + 2 * list_size_);
  }

  __device__ __forceinline__ void measure(T reach) {
    const T spread = reach * reach * (1 + 16 * detail::epsilon<T>);
    T least = detail::infinity<T>;
    int end = lanes_.rank();
#pragma unroll 1
    for (int first = unroll * end; first < tables_.points; first += unroll * lanes_.size()) {
      const Pack<T, unroll> squares = weighted_squares(first);
      T closest = squares.at[0];
      for (const T square : squares.at) closest = detail::smaller(closest, square);
      least = detail::smaller(least, closest);
      if (closest > least * spread) continue;
#pragma unroll
      for (int k = 0; k < unroll; ++k) {
        if (squares.at[k] <= least * spread && first + k < tables_.points) {
          append(end, squares.at[k], first + k);
        }
      }
    }

    // Now that the nearest point of all is known, the lists shrink, and squares become keys.
    least = -lanes_.team().max(-least);
    T slope = 0;
    end_ = lanes_.rank();
#pragma unroll 1
    for (int at = lanes_.rank(); at < end; at += lanes_.size()) {
      const T square = listed_value(at);
      if (square > least * spread) continue;
      const int point = listed_point(at);
      if (square == least) slope = tables_.slopes()[point];
      append(end_, -detail::square_root(square), point);
    }
    nearest_ = {-detail::square_root(least), lanes_.team().max(slope)};
  }

  __device__ __forceinline__ void keep_best() {
    const T objective = nearest_.key * nearest_.key;
    if (!(objective > best_)) return;
    best_ = objective;
    for_each([&](int axis) { best_x()[axis] = x[axis]; });
  }

  __device__ __forceinline__ void find_push(T mu) {
    const Equation<T> equation = schedule_.equation(mu, nearest_.slope);
    const auto sums_at = [&](Threshold<T> probe) {
      ActiveSums<T> sums;
#pragma unroll 1
      for (int at = lanes_.rank(); at < end_; at += lanes_.size()) {
        sums.add(probe, {listed_value(at), tables_.slopes()[listed_point(at)]});
      }
      return lanes_.team().sum(sums);
    };
    const Threshold<T> t =
        solve_threshold(equation, one_term_bound(equation, nearest_), nearest_.key, sums_at);

    // The lists shrink to the active points, and keys become their factors in the push.
    int end = lanes_.rank();
#pragma unroll 1
    for (int at = end; at < end_; at += lanes_.size()) {
      const T key = listed_value(at);
      if (t.excess(key) > 0) append(end, detail::quotient(t.excess(key), -key), listed_point(at));
    }
    for_each([&](int axis) { push[axis] = 0; });
    const unsigned members = lanes_.members();
    for (unsigned owners = __ballot_sync(members, end > lanes_.rank()) & members; owners != 0;
         owners &= owners - 1) {
      const int owner = __ffs(static_cast<int>(owners)) - 1;
      push_from(owner & (lanes_.size() - 1), __shfl_sync(members, end, owner));
    }
  }

 private:
  __device__ T* best_x() const { return push + tables_.dim; }
  // The lanes' lists are interleaved: a lane's entries begin at its rank. Values precede points.
  __device__ T* lists() const { return best_x() + tables_.dim; }
  __device__ T listed_value(int at) const { return lists()[at]; }
  __device__ int listed_point(int at) const {
    return static_cast<int>(detail::bit_cast<detail::Bits<T>>(lists()[list_size_ + at]));
  }
  __device__ void append(int& end, T value, int point) const {
    BATCHPROX_ASSERT(end < list_size_);
    lists()[end] = value;
    lists()[list_size_ + end] = detail::bit_cast<T>(detail::Bits<T>{point});
    end += lanes_.size();
  }

  // ωᵢ‖x − uᵢ‖² for the points from `first` on.
  __device__ __forceinline__ Pack<T, unroll> weighted_squares(int first) const {
    const auto* row = reinterpret_cast<const Pack<T, unroll>*>(tables_.coordinates(0) + first);
    const int pitch = tables_.pitch() / unroll;
    const Pack<T, unroll> weights = row[tables_.dim * pitch];
    Pack<T, unroll> squares{};
    // Off chip a warp waits for each group of loads, so the groups are as long as the axes allow.
    constexpr int long_group = 32 / sizeof(T);
    int axis = 0;
    const auto add_axes = [&](auto group) {
      constexpr int count = decltype(group)::value;
#pragma unroll 1
      for (; axis + count <= tables_.dim; axis += count, row += count * pitch) {
#pragma unroll
        for (int j = 0; j < count; ++j) {
          const Pack<T, unroll> coordinates = row[j * pitch];
#pragma unroll
          for (int k = 0; k < unroll; ++k) {
            const T gap = x[axis + j] - coordinates.at[k];
            squares.at[k] += gap * gap;
          }
        }
      }
    };
    add_axes(std::integral_constant<int, long_group>());
    add_axes(std::integral_constant<int, 2>());
    add_axes(std::integral_constant<int, 1>());
#pragma unroll
    for (int k = 0; k < unroll; ++k) squares.at[k] *= weights.at[k];
    return squares;
  }

  // Adds the push of one lane's list.
  __device__ __forceinline__ void push_from(int first, int end) const {
#pragma unroll 1
    for (int at = first; at < end; at += lanes_.size()) {
      const T factor = listed_value(at);
      const T* const point = tables_.coordinates(0) + listed_point(at);
#pragma unroll 1
      for (int axis = lanes_.rank(); axis < tables_.dim; axis += lanes_.size()) {
        push[axis] += factor * (x[axis] - point[axis * tables_.pitch()]);
      }
    }
  }

  const Lanes lanes_;
  const Schedule<T>& schedule_;
  const Tables<const T> tables_;
  const int list_size_;
  int end_ = 0;  // Of this lane's list.
  Term<T> nearest_{};
  T best_ = -1;
};

// One read for the whole thread block, where each warp would make several. It is also a barrier.
template <class T>
__device__ __forceinline__ Task<T> read_once(const Task<T>& task) {
  __shared__ std::uint64_t words[sizeof task / 8];
  static_assert(sizeof words == sizeof task && sizeof words <= search_static_shared);
  __syncthreads();
  if (threadIdx.x < sizeof task / 8) {
    words[threadIdx.x] = reinterpret_cast<const std::uint64_t*>(&task)[threadIdx.x];
  }
  __syncthreads();
  return *reinterpret_cast<const Task<T>*>(words);
}

template <class T, bool on_chip>
__global__ void __launch_bounds__(most_search_warps* search_warp_size, 1)
    disperse_search(const SearchPlan plan, const Schedule<T> schedule,
                    const View<const Task<T>> tasks, T* const spill) {
  extern __shared__ double2 shared_memory[];
  T* const shared = reinterpret_cast<T*>(shared_memory);
  const Lanes lanes(plan.team_size);
  const int team = static_cast<int>(threadIdx.x) / plan.team_size;
  T* const scratch = on_chip ? shared + plan.table_size + team * plan.scratch_size
                             : spill + (Index{blockIdx.x} * plan.teams + team) * plan.scratch_size;

  const int parts = static_cast<int>(tasks.size()) * plan.thread_blocks_per_task;
  for (int part = static_cast<int>(blockIdx.x); part < parts; part += static_cast<int>(gridDim.x)) {
    const Task<T> task = read_once(tasks[part / plan.thread_blocks_per_task]);
    Tables<const T> tables = task.tables;
    BATCHPROX_ASSERT(tables.size() <= plan.table_size);

    // On chip, this is the last read of global memory.
    if constexpr (on_chip) {
      for (int i = static_cast<int>(threadIdx.x); i < tables.size();
           i += plan.teams * plan.team_size) {
        shared[i] = tables.data[i];
      }
      tables.data = shared;
      __syncthreads();
    }

    const int stride = plan.thread_blocks_per_task * plan.teams;
    for (Index k = part % plan.thread_blocks_per_task * plan.teams + team; k < task.count;
         k += stride) {
      Climber<T> climber(lanes, schedule, tables, scratch);
      climber.begin(task.first + k);
      climb(climber, schedule, tables.points);
      climber.write(task.ends + k * (tables.dim + 1));
    }
  }
}

}  // namespace

template <class T>
void launch_search(StreamHandle stream, const SearchPlan& plan, const Schedule<T>& schedule,
                   View<const Task<T>> tasks, T* scratch) {
  const auto kernel = plan.on_chip ? disperse_search<T, true> : disperse_search<T, false>;
  const std::size_t bytes =
      plan.on_chip ? sizeof(T) * (plan.table_size + plan.teams * plan.scratch_size) : 0;
  launch_kernel("the dispersion search", kernel,
                {.grid = dim3(plan.thread_blocks),
                 .threads = dim3(plan.teams * plan.team_size),
                 .shared_bytes = bytes,
                 .stream = stream},
                plan, schedule, tasks, scratch);
}

template void launch_search(StreamHandle, const SearchPlan&, const Schedule<float>&,
                            View<const Task<float>>, float*);
template void launch_search(StreamHandle, const SearchPlan&, const Schedule<double>&,
                            View<const Task<double>>, double*);

}  // namespace batchprox::cuda
