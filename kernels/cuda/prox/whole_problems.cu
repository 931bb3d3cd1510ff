#include <bit>

#include "batchprox/detail/gpu/launch.cuh"
#include "batchprox/detail/gpu/movers.cuh"
#include "batchprox/detail/gpu/on_chip.cuh"
#include "common/prox/cone.hpp"
#include "common/prox/ranked.hpp"
#include "cuda/prox/whole_problems.hpp"

namespace batchprox::cuda {
namespace {

using namespace detail;
using gpu::RaggedState;
using gpu::Task;

constexpr int most_threads = 256;

// A team merges runs of twice the length in each round. A member finds by bisection where its part
// of the output begins in the two runs, and merges from there.
template <class T>
struct MergeSort {
  const Team& team;
  Ranked<T>* spare;

  __device__ __forceinline__ void operator()(Ranked<T>* entries, int count) const {
    const Index first = Index{count} * team.rank() / team.size();
    const Index last = Index{count} * (team.rank() + 1) / team.size();
    Ranked<T>* from = entries;
    Ranked<T>* to = spare;
    for (Index run = 1; run < count; run *= 2) {
      team.sync();
      for (Index k = first; k < last;) {
        const Index begin = k & -(2 * run);
        const Index end = smaller<Index>(begin + 2 * run, count);
        const Index stop = smaller(end, last);
        merge(from + begin, static_cast<int>(smaller(run, end - begin)),
              static_cast<int>(end - begin), static_cast<int>(k - begin),
              static_cast<int>(stop - begin), to + begin);
        k = stop;
      }
      to = from;
      from = from == entries ? spare : entries;
    }
    team.sync();
    for (Index k = first; from != entries && k < last; ++k) entries[k] = from[k];
    team.sync();
  }

  // Writes places [first, last) of the merger of in[0, middle) and in[middle, end).
  __device__ static void merge(const Ranked<T>* in, int middle, int end, int first, int last,
                               Ranked<T>* out) {
    int left = max(0, first - (end - middle));
    for (int most = min(first, middle); left < most;) {
      const int probe = left + (most - left) / 2;
      if (in[probe].key >= in[middle + (first - 1 - probe)].key) {
        left = probe + 1;
      } else {
        most = probe;
      }
    }
    for (int right = middle + (first - left); first < last; ++first) {
      const bool takes_left = right == end || (left < middle && in[left].key >= in[right].key);
      out[first] = in[takes_left ? left++ : right++];
    }
  }
};

// The arrays of RankedRoom, and the sort's, for so many blocks.
template <class T>
struct Rooms {
  std::byte* memory;
  Index blocks;

  static constexpr Index bytes_per_block = 3 * sizeof(Ranked<T>) + sizeof(Pool<T>) + sizeof(T);

  [[nodiscard]] __device__ Ranked<T>* entries(int array, Index first) const {
    return reinterpret_cast<Ranked<T>*>(memory) + array * blocks + first;
  }
  [[nodiscard]] __device__ RankedRoom<T> from(Index first, Border<T>* borders) const {
    auto* const pools = reinterpret_cast<Pool<T>*>(entries(3, 0));
    return {entries(0, first), entries(1, first), pools + first,
            reinterpret_cast<T*>(pools + blocks) + first, borders};
  }
};

template <class T>
struct Work : Task<T> {
  RaggedState ragged;
  int team_size;
  Rooms<T> rooms;  // Without memory, they lie in shared memory.
};

// What fill_unowned takes.
template <class Real>
struct Unowned : Task<Real> {
  using T = Real;
  gpu::Arrays mover;
};

template <class Stored, bool ranks>
__global__ void __launch_bounds__(most_threads, 1)
    solve_problems(const __grid_constant__ Work<Real<Stored>> work) {
  using T = Real<Stored>;
  extern __shared__ double2 shared_rooms[];
  __shared__ Team::TempStorage storage;
  __shared__ Border<T> borders[ranks ? most_threads : 1];
  const Batch<T>& batch = work.batch;
  Team team(work.team_size, &storage);
  const bool* const sound =
      batch.offsets != nullptr && work.ragged.counts->has_faults ? work.ragged.sound : nullptr;
  if (sound != nullptr) gpu::fill_unowned(Unowned<T>{work, {}}, sound);

  const Index teams = blockDim.x / work.team_size;
  const Index in_block = threadIdx.x / work.team_size;
  const Index in_grid = blockIdx.x * teams + in_block;
  for (Index number = in_grid; number < batch.problems; number += gridDim.x * teams) {
    if (sound != nullptr && !sound[number]) continue;
    const WholeProblem<Stored> problem(batch, work.differentiates ? &work.derivative : nullptr,
                                       number);
    if (problem.extent.blocks == 0) {
      problem.report(team, 0);
    } else if constexpr (ranks) {
      // A ragged problem has a room of its own. Equal ones take turns in that of their team.
      Rooms<T> rooms = work.rooms;
      const bool on_chip = rooms.memory == nullptr;
      if (on_chip) rooms.memory = reinterpret_cast<std::byte*>(shared_rooms);
      const Index first = batch.offsets != nullptr ? problem.extent.first
                                                   : (on_chip ? in_block : in_grid) * batch.blocks;
      const RankedRoom<T> room = rooms.from(first, borders + threadIdx.x - team.rank());
      RankedProblem<Stored, Team, MergeSort<T>>(problem, team, room,
                                                {team, rooms.entries(2, first)})
          .run();
      team.sync();
    } else {
      project_onto_cone(problem, team);
    }
  }
}

}  // namespace

template <class T>
void solve_whole_problems(StreamHandle stream, const Task<T>& task, const Limits& limits,
                          Arena& arena) {
  const Batch<T>& batch = task.batch;
  const bool ranks = batch.kind != OperatorKind::soc;
  const bool is_ragged = batch.offsets != nullptr;
  // A member takes about this many blocks. A ragged problem's team must not depend on the others.
  const Index members = divide_up(batch.blocks, ranks ? 5 : 4);
  const int team_size =
      is_ragged ? 32
      : members > (ranks ? 32 : 512)
          ? static_cast<int>(smaller<Index>(divide_up(members, 32) * 32, most_threads))
          : static_cast<int>(std::bit_ceil(static_cast<unsigned>(smaller<Index>(members, 32))));
  const int threads = team_size > 32 ? team_size : 64;
  const Index teams = threads / team_size;
  Index grid = smaller(divide_up(batch.problems, teams), limits.most_grid);

  Work<T> work{task, {}, team_size, {nullptr, teams * batch.blocks}};
  std::size_t shared_bytes = ranks ? work.rooms.blocks * Rooms<T>::bytes_per_block : 0;
  if (ranks && (is_ragged || shared_bytes > limits.shared_per_block / 2)) {
    shared_bytes = 0;
    if (!is_ragged) grid = smaller<Index>(grid, 2 * limits.multiprocessors);
    work.rooms.blocks = is_ragged ? batch.blocks : grid * work.rooms.blocks;
    work.rooms.memory = arena.take<std::byte>(work.rooms.blocks * Rooms<T>::bytes_per_block);
  }
  if (is_ragged) {
    work.ragged = {arena.take<RaggedState::Counts>(1), arena.take<bool>(batch.problems)};
    gpu::check_offsets(stream, task, work.ragged, arena);
  }
  if (arena.only_counts()) return;
  with_stored_type<T>(batch.storage, [&]<class Stored>(Stored) {
    gpu::launch_kernel(
        "the prox of whole problems",
        ranks ? solve_problems<Stored, true> : solve_problems<Stored, false>,
        {static_cast<unsigned>(grid), static_cast<unsigned>(threads), shared_bytes, stream}, work);
  });
}

template void solve_whole_problems(StreamHandle, const Task<float>&, const Limits&, Arena&);
template void solve_whole_problems(StreamHandle, const Task<double>&, const Limits&, Arena&);

}  // namespace batchprox::cuda
