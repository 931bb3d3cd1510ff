#include "cuda/disperse/search.hpp"

#include "batchprox/teams.cuh"
#include "cuda/launch.cuh"

namespace batchprox::cuda {
namespace {

using namespace dispersion;

constexpr int warp_size = 32;
constexpr unsigned whole_warp = ~0U;

// The counterpart of OneThread.
struct Warp {
  __device__ static int lane() { return static_cast<int>(threadIdx.x) % warp_size; }

  template <class Body>
  __device__ __forceinline__ void for_each(int count, Body body) const {
    __syncwarp();
#pragma unroll 1
    for (int i = lane(); i < count; i += warp_size) body(i);
    __syncwarp();
  }

  template <class Value>
  __device__ __forceinline__ auto sum(int count, Value value) const {
    decltype(value(0)) total = 0;
#pragma unroll 1
    for (int i = lane(); i < count; i += warp_size) total += value(i);
    return Team(warp_size).sum(total);
  }

  template <class Value>
  __device__ __forceinline__ auto largest(int count, Value value) const {
    Largest<decltype(value(0))> best;
#pragma unroll 1
    for (int i = lane(); i < count; i += warp_size) {
      if (const auto candidate = value(i); candidate > best.value) best = {candidate, i};
    }
    Team team(warp_size);
    const auto top = team.max(best.value);
    const auto first = [](int a, int b) { return detail::smaller(a, b); };
    return decltype(best){top, team.reduce(best.value == top ? best.index : count, count, first)};
  }
};

// The climber of `climb`, for one start. Lanes run along the points to measure, and along the axes
// to move.
template <class T>
class Climber : public Warp {
 public:
  T* const x;
  T* const other;
  T* const push;

  __device__ Climber(const Schedule<T>& schedule, const Tables<const T>& tables, T* scratch)
      : x(scratch),
        other(x + tables.dim),
        push(other + tables.dim),
        schedule_(schedule),
        tables_(tables) {}

  __device__ void begin(Index start) {
    for_each([&](int axis) {
      x[axis] = best_x()[axis] = start_coordinate(tables_, schedule_.seed, start, axis);
    });
  }

  __device__ void write(T* end) const {
    Warp::for_each(tables_.dim + 1, [&](int i) { end[i] = i == 0 ? best_ : best_x()[i - 1]; });
  }

  template <class Body>
  __device__ __forceinline__ void for_each(Body body) const {
    Warp::for_each(tables_.dim, body);
  }

  __device__ __forceinline__ void project(T* point) const {
    dispersion::project(Warp{}, tables_, point, keys() + tables_.points);
  }

  // Each lane keeps the keys of its own points, so they need no barrier.
  __device__ __forceinline__ void measure(T /*reach*/) {
    const Largest<T> nearest = largest(tables_.points, [&](int i) {
      T square = 0;
      const T* entry = tables_.coordinates(0) + i;
#pragma unroll 2
      for (int axis = 0; axis < tables_.dim; ++axis, entry += tables_.pitch()) {
        const T gap = x[axis] - *entry;
        square += gap * gap;
      }
      return keys()[i] = -detail::square_root(square * *entry);
    });
    BATCHPROX_ASSERT(nearest.index < tables_.points);
    nearest_ = {nearest.value, tables_.slopes()[nearest.index]};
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
#pragma unroll 2
      for (int i = lane(); i < tables_.points; i += warp_size) {
        sums.add(probe, {keys()[i], tables_.slopes()[i]});
      }
      return Team(warp_size).sum(sums);
    };
    const Threshold<T> t =
        solve_threshold(equation, one_term_bound(equation, nearest_), nearest_.key, sums_at);

    // Few points are active: the warp takes them one by one.
    for_each([&](int axis) { push[axis] = 0; });
    for (int first = 0; first < tables_.points; first += warp_size) {
      const T key = first + lane() < tables_.points ? keys()[first + lane()] : -detail::infinity<T>;
      const T excess = t.excess(key);
      for (unsigned active = __ballot_sync(whole_warp, excess > 0); active; active &= active - 1) {
        const int owner = __ffs(static_cast<int>(active)) - 1;
        const T factor = __shfl_sync(whole_warp, detail::quotient(excess, -key), owner);
#pragma unroll 1
        for (int axis = lane(); axis < tables_.dim; axis += warp_size) {
          push[axis] += factor * (x[axis] - tables_.coordinates(axis)[first + owner]);
        }
      }
    }
  }

 private:
  __device__ T* best_x() const { return push + tables_.dim; }
  __device__ T* keys() const { return best_x() + tables_.dim; }

  const Schedule<T>& schedule_;
  const Tables<const T> tables_;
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
__global__ __launch_bounds__(most_search_warps* warp_size,
                             2) void disperse_search(const SearchPlan plan,
                                                     const Schedule<T> schedule,
                                                     const View<const Task<T>> tasks,
                                                     T* const spill) {
  extern __shared__ double shared_memory[];
  T* const shared = reinterpret_cast<T*>(shared_memory);
  const int warp = static_cast<int>(threadIdx.x) / warp_size;
  T* const scratch = on_chip ? shared + plan.table_size + warp * plan.scratch_size
                             : spill + (Index{blockIdx.x} * plan.warps + warp) * plan.scratch_size;

  const int parts = static_cast<int>(tasks.size()) * plan.thread_blocks_per_task;
  for (int part = static_cast<int>(blockIdx.x); part < parts; part += static_cast<int>(gridDim.x)) {
    const Task<T> task = read_once(tasks[part / plan.thread_blocks_per_task]);
    Tables<const T> tables = task.tables;
    BATCHPROX_ASSERT(tables.size() <= plan.table_size &&
                     search_scratch_size(tables) <= plan.scratch_size);

    // On chip, this is the last read of global memory.
    if constexpr (on_chip) {
      for (int i = static_cast<int>(threadIdx.x); i < tables.size(); i += plan.warps * warp_size) {
        shared[i] = tables.data[i];
      }
      tables.data = shared;
      __syncthreads();
    }

    const int stride = plan.thread_blocks_per_task * plan.warps;
    for (Index k = part % plan.thread_blocks_per_task * plan.warps + warp; k < task.count;
         k += stride) {
      Climber<T> climber(schedule, tables, scratch);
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
      plan.on_chip ? sizeof(T) * (plan.table_size + plan.warps * plan.scratch_size) : 0;
  launch_kernel("the dispersion search", kernel,
                {.grid = dim3(plan.thread_blocks),
                 .threads = dim3(plan.warps * warp_size),
                 .shared_bytes = bytes,
                 .stream = stream},
                plan, schedule, tasks, scratch);
}

template void launch_search(StreamHandle, const SearchPlan&, const Schedule<float>&,
                            View<const Task<float>>, float*);
template void launch_search(StreamHandle, const SearchPlan&, const Schedule<double>&,
                            View<const Task<double>>, double*);

}  // namespace batchprox::cuda
