// The paper's method: a team's own sort for problems on chip, and CUB's radix sort for long ones.

// In a build for several GPUs, g++ takes an empty member of CUB's dispatch for one that is not set.
#ifndef __clang__
#pragma GCC diagnostic ignored "-Wmaybe-uninitialized"
#endif

#include <thrust/iterator/counting_iterator.h>
#include <thrust/iterator/transform_iterator.h>

#include <cub/device/device_radix_sort.cuh>
#include <cub/device/device_segmented_radix_sort.cuh>

#include "cuda/launch.cuh"
#include "cuda/prox/sort.cuh"
#include "cuda/prox/team_sort.cuh"

namespace batchprox::detail::gpu {

// The method of on_chip.cuh.
struct Sorting {
  static constexpr bool may_differentiate = false;
  template <class Call, bool weighted>
  BATCHPROX_HD static constexpr Capacity capacity() {
    using T = typename Call::T;
    return {128 / sizeof(T), sizeof(T) == 8 || weighted ? most_roomy_threads : most_threads,
            pack_width<T>};
  }

  template <class Call, bool weighted, class T>
  __device__ __forceinline__ static Outcome<T> solve(const Call& call, Row<Call, weighted>& row,
                                                     Parameters<T> parameters) {
    const auto find = [&](auto& streamed, const Goal<T>& goal) {
      // Long blocks bring many threads to a row, and leave each of them few terms.
      constexpr int few = 8;
      const bool has_few = !row.team().any(row.blocks() > few * row.team().size());
      return checked(has_few ? sort_and_scan<few>(call, row, goal.equation, streamed.scale)
                             : sort_and_scan<capacity<Call, weighted>().items>(
                                   call, row, goal.equation, streamed.scale));
    };
    const auto examination = visit(call.rule, [&](auto rule) { return examine<T>(rule, row); });
    return solve_examined(call.rule, parameters, row, examination, row.blocks() > 0,
                          Status::overflow, find);
  }

 private:
  template <int count, class Call, bool weighted, class T, class Scale>
  __device__ __forceinline__ static Solution<T> sort_and_scan(const Call& call,
                                                              Row<Call, weighted>& row,
                                                              Equation<T> equation, Scale scale) {
    LockStepTeam& team = row.team();
    TeamSort<T, weighted, count> sorted(team, row.spare_memory());
    for (Term<T>& term : sorted.terms) term = {-infinity<T>, 1};
    // Registers have no run-time index, so each new group pushes the others along.
    constexpr int group = 4;
    int held = 0;
#pragma unroll 1
    for (; held * team.size() < row.blocks(); held += group) {
#pragma unroll
      for (int i = count - 1; i >= group; --i) sorted.terms[i] = sorted.terms[i - group];
#pragma unroll
      for (int k = 0; k < group; ++k) {
        const int i = (held + k) * team.size() + team.rank();
        sorted.terms[k] = {-infinity<T>, 1};
        if (i < row.blocks()) sorted.terms[k] = call.rule.term(row.block(i), scale);
      }
    }
    sorted.sort(held);
    return scan_sorted(team, equation, {0}, sorted.terms, team.size() == 1 ? held : count).solution;
  }
};

namespace {

constexpr int scan_threads = 256;

template <class T>
struct SortWork {
  Examination<T>* of_segments;
  Examination<T>* of_problems;
  T* keys;
  T* slopes;
  T* sorted_keys;
  T* sorted_slopes;
  Index longest;  // A ragged problem past this is beyond CUB's counts, and Newton takes it.
};

template <class T>
using Work = LongWork<HingeCall<T>>;
template <class T>
using Problem = LongProblem<HingeCall<T>>;

// Some of a long problem's blocks, as a BlockSet.
template <class T>
struct Blocks {
  const Problem<T>& problem;
  LockStepTeam& members;
  Index first;
  Index end;

  [[nodiscard]] __device__ LockStepTeam& team() const { return members; }
  // Calls visit(its position in the problem, the block).
  template <class Visit>
  __device__ __forceinline__ void enumerate(Visit visit) const {
    constexpr Index part = 1 << 20;
    for (Index start = first; start < end; start += part) {
      problem.read(
          {members.rank(), members.size()}, static_cast<int>(smaller(part, end - start)),
          [&](int k) { return start + k; },
          [&](int k, const Block<T>& block) { visit(start + k, block); });
    }
  }
  template <class Visit>
  __device__ __forceinline__ void for_each(Visit visit) const {
    enumerate([&](Index /*position*/, const Block<T>& block) { visit(block); });
  }
};

// Calls body(segment, its blocks) for each segment of this warp.
template <class T, class Body>
__device__ __forceinline__ void for_each_segment(const Work<T>& work, Body body) {
  LockStepTeam warp(warp_size);
  for (Index segment = blockIdx.x; segment < work.segments(); segment += gridDim.x) {
    const auto problem = Problem<T>::with_segment(work, segment);
    const Window window = problem.window(segment);
    body(segment,
         Blocks<T>{problem, warp, window.skipped_blocks, window.skipped_blocks + window.blocks});
  }
}

template <class T>
__global__ void examine_segments(const __grid_constant__ Work<T> work, SortWork<T> sort) {
  for_each_segment<T>(work, [&](Index segment, Blocks<T> blocks) {
    const Examination<T> found = examine<T>(work.call.rule, blocks);
    if (threadIdx.x == 0) sort.of_segments[segment] = found;
  });
}

template <class T>
__global__ void examine_problems(const __grid_constant__ Work<T> work, SortWork<T> sort) {
  for_each_problem(work, [&](const Problem<T>& problem, LockStepTeam& team) {
    Examination<T> own;
    for (Index i = team.rank(); i < problem.segments(); i += team.size())
      own.join(sort.of_segments[problem.first_segment + i]);
    own = own.joined(team);
    if (team.rank() == 0) sort.of_problems[problem.place] = own;
  });
}

template <class T>
__global__ void write_terms(const __grid_constant__ Work<T> work, SortWork<T> sort) {
  const auto& rule = work.call.rule;
  for_each_segment<T>(work, [&](Index /*segment*/, Blocks<T> blocks) {
    const Problem<T>& problem = blocks.problem;
    const auto scale = sort.of_problems[problem.place].scale(rule, problem.parameters());
    blocks.enumerate([&](Index i, const Block<T>& block) {
      const Term<T> term = rule.term(block, scale);
      sort.keys[problem.extent.first + i] = term.key;
      sort.slopes[problem.extent.first + i] = term.slope;
    });
  });
}

// A thread block scans the sorted terms until one is inactive. It carries the prefix along, since a
// device-wide scan of floats differs from run to run.
template <class T>
__device__ __forceinline__ Solution<T> scan_problem(LockStepTeam& team, Equation<T> equation,
                                                    const T* keys, const T* slopes, Index count) {
  constexpr int items = 8;
  T key = 0;
  LongSums<T> carried;
  for (Index first = 0;; first += items * team.size()) {
    Term<T> terms[items];
#pragma unroll
    for (int k = 0; k < items; ++k) {
      const Index i = first + items * team.rank() + k;
      terms[k] = i < count ? Term<T>{keys[i], slopes[i]} : Term<T>{-infinity<T>, 1};
    }
    const auto [moment, slope] = carried.total();
    const TeamScan<T> scan = scan_sorted(team, equation, {key, slope, moment}, terms, items);
    if (!scan.open) return scan.solution;
    carried.add({Prefix<T>{key, slope}.then(scan.total).moment, scan.total.slope});
    key = scan.total.key;
  }
}

template <class T>
__global__ void __launch_bounds__(scan_threads, 2)
    scan_problems(const __grid_constant__ Work<T> work, SortWork<T> sort) {
  for_each_problem(work, [&](const Problem<T>& problem, LockStepTeam& team) {
    const auto [first, count] = problem.extent;
    const auto find = [&, first = first, count = count](auto& terms, Goal<T> goal) {
      if (count > sort.longest) {
        goal.top = terms.top();
        return ConvexNewton::find_surely<Hinge>(terms, goal);
      }
      return checked(scan_problem(team, goal.equation, sort.sorted_keys + first,
                                  sort.sorted_slopes + first, count));
    };
    Blocks<T> blocks{problem, team, 0, count};
    publish(problem, solve_examined(work.call.rule, problem.parameters(), blocks,
                                    sort.of_problems[problem.place], true, Status::overflow, find));
  });
}

// CUB counts in 32 bits, so the batch is sorted in windows. This gives one end of the problems that
// start in a window, counted from there; any other is an empty segment.
struct WindowEnd {
  RaggedState ragged;
  const Index* offsets;
  Index blocks;
  Index first_place;
  Index start;
  Index width;
  int side;

  __device__ int operator()(int segment) const {
    const Index place = first_place + segment;
    Extent extent{place * blocks, blocks};
    if (offsets != nullptr) {
      if (place >= static_cast<Index>(ragged.counts->long_problems)) return 0;
      const Index* const own = offsets + ragged.long_problems[place].problem;
      extent = {own[0], own[1] - own[0]};
    }
    const bool belongs =
        extent.first >= start && extent.first < start + width && extent.blocks <= width;
    return belongs ? static_cast<int>(extent.first - start + side * extent.blocks) : 0;
  }
};

// Null memory asks for its size.
template <class T>
void sort_terms(void* memory, std::size_t& bytes, StreamHandle stream, const Work<T>& work,
                const SortWork<T>& sort, bool one_by_one) {
  const Batch<T>& batch = work.call.batch;
  const Index total = batch.total_blocks();
  if (one_by_one) {
    for (Index at = 0; at < (memory != nullptr ? total : 1); at += batch.blocks) {
      cuda::call_cub("sorting", [&] {
        return cub::DeviceRadixSort::SortPairsDescending(
            memory, bytes, sort.keys + at, sort.sorted_keys + at, sort.slopes + at,
            sort.sorted_slopes + at, batch.blocks, 0, 8 * sizeof(T), stream);
      });
    }
    return;
  }
  const Index width = sort.longest;
  const bool ragged = batch.offsets != nullptr;
  for (Index start = 0; start < total; start += width) {
    const Index first = ragged ? 0 : divide_up(start, batch.blocks);
    const Index last = ragged ? work.most_problems
                              : smaller(batch.problems, divide_up(start + width, batch.blocks));
    for (Index place = first; place < last; place += width) {
      const auto end = [&](int side) {
        return thrust::make_transform_iterator(
            thrust::counting_iterator<int>(0),
            WindowEnd{work.ragged, batch.offsets, batch.blocks, place, start, width, side});
      };
      cuda::call_cub("sorting", [&] {
        return cub::DeviceSegmentedRadixSort::SortPairsDescending(
            memory, bytes, sort.keys + start, sort.sorted_keys + start, sort.slopes + start,
            sort.sorted_slopes + start, static_cast<int>(smaller(2 * width, total - start)),
            static_cast<int>(smaller(width, last - place)), end(0), end(1), 0, 8 * sizeof(T),
            stream);
      });
      if (memory == nullptr) return;  // The first window is the largest.
    }
  }
}

template <class T>
void sort_long(StreamHandle stream, Work<T>& work, Arena& arena, const Limits& limits) {
  // From this many blocks, a few problems are sorted one by one, each by the whole GPU.
  constexpr Index huge = 32768;
  const Batch<T>& batch = work.call.batch;
  const Index total = batch.total_blocks();
  const bool few_and_huge = batch.blocks >= huge && batch.problems < limits.multiprocessors;
  const bool one_by_one = !work.is_ragged() && (few_and_huge || batch.blocks > limits.most_sorted);
  const SortWork<T> sort{arena.take<Examination<T>>(work.most_segments),
                         arena.take<Examination<T>>(work.most_problems),
                         arena.take<T>(total),
                         arena.take<T>(total),
                         arena.take<T>(total),
                         arena.take<T>(total),
                         one_by_one ? total : limits.most_sorted};
  std::size_t bytes = 0;
  sort_terms(nullptr, bytes, stream, work, sort, one_by_one);
  void* memory = arena.take<std::byte>(bytes);
  if (arena.only_counts()) return;

  LaunchConfig by_segments = over_segments(stream, work, limits);
  by_segments.shared_bytes = 0;
  const LaunchConfig by_problems = over_problems(stream, work, limits, scan_threads);
  launch_kernel("the examination", examine_segments<T>, by_segments, work, sort);
  launch_kernel("the examination", examine_problems<T>, by_problems, work, sort);
  launch_kernel("the terms", write_terms<T>, by_segments, work, sort);
  sort_terms(memory, bytes, stream, work, sort, one_by_one);
  launch_kernel("the scan for k", scan_problems<T>, by_problems, work, sort);
}

}  // namespace

template <class T>
Solver<HingeCall<T>> sorting(const HingeCall<T>& call) {
  // A long problem's keys are read several times, so its norms are taken first.
  return {on_chip_kernel<Sorting>(call), sort_long<T>, 1};
}

template Solver<HingeCall<float>> sorting(const HingeCall<float>&);
template Solver<HingeCall<double>> sorting(const HingeCall<double>&);

}  // namespace batchprox::detail::gpu
