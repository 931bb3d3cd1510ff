// The paper's method for long problems: terms, CUB's radix sort, and the scan for k.

// In a build for several GPUs, g++ takes an empty member of CUB's dispatch for one that is not set.
#ifndef __clang__
#pragma GCC diagnostic ignored "-Wmaybe-uninitialized"
#endif

#include <thrust/iterator/counting_iterator.h>
#include <thrust/iterator/transform_iterator.h>

#include <cub/device/device_radix_sort.cuh>
#include <cub/device/device_segmented_radix_sort.cuh>

#include "cuda/prox/long_problem.cuh"
#include "cuda/prox/scan.cuh"

namespace batchprox::cuda {
namespace {

using policy::cuda::problem_threads;

template <class T>
struct Sorting {
  Examination<T>* of_segments;
  Examination<T>* of_problems;
  T* keys;
  T* slopes;
  T* sorted_keys;
  T* sorted_slopes;
  Index longest;  // A ragged problem past this is beyond CUB's counts, and Newton takes it.
};

// Calls body(its number in the problem) for the blocks that count in a segment.
template <class Span, class Body>
__device__ __forceinline__ void for_each_block(const LockStepTeam& warp, Span span, Body body) {
#pragma unroll 1
  for (int i = warp.rank(); i < (span.piece == 0 ? span.blocks : 0); i += 32) body(span.first + i);
}

template <class T>
__global__ void examine_segments(const __grid_constant__ LongWork<T> work, Sorting<T> sorting) {
  for_each_segment<Hinge>(work, [&](auto& problem, Index segment, auto span) {
    Examination<T> own;
    for_each_block(problem.team(), span,
                   [&](Index i) { own.add(problem.rule(), problem.block(i)); });
    own = own.joined(problem.team());
    if (problem.team().rank() == 0) sorting.of_segments[segment] = own;
  });
}

template <class T>
__global__ void examine_problems(const __grid_constant__ LongWork<T> work, Sorting<T> sorting) {
  for_each_problem<Hinge>(work, [&](auto& problem) {
    const Examination<T>* const parts = sorting.of_segments + problem.first_segment();
    const Index segments = problem.segments();
    Examination<T> own;
    for (Index i = problem.team().rank(); i < segments; i += problem.team().size())
      own = {larger(own.top, parts[i].top), larger(own.heaviest, parts[i].heaviest)};
    own = own.joined(problem.team());
    if (problem.team().rank() == 0) sorting.of_problems[problem.place] = own;
  });
}

template <class T>
__global__ void write_terms(const __grid_constant__ LongWork<T> work, Sorting<T> sorting) {
  for_each_segment<Hinge>(work, [&](auto& problem, Index /*segment*/, auto span) {
    const T scale = sorting.of_problems[problem.place].scale(problem.rule(), problem.parameters());
    for_each_block(problem.team(), span, [&](Index i) {
      const Term<T> term = problem.rule().term(problem.block(i), scale);
      sorting.keys[problem.extent.first + i] = term.key;
      sorting.slopes[problem.extent.first + i] = term.slope;
    });
  });
}

// A thread block scans the sorted terms until one is inactive. It carries the prefix along, since a
// device-wide scan of floats differs from run to run.
template <class T>
__device__ __forceinline__ Solution<T> scan_problem(LockStepTeam& team, Equation<T> equation,
                                                    const T* keys, const T* slopes, Index count) {
  constexpr int items = 8;
  __shared__ T scratch[3 * problem_threads / 32];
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
    const TeamScan<T> scan =
        scan_sorted(team, equation, {key, slope, moment}, terms, items,
                    SharedArray<T>{static_cast<SharedAddress>(__cvta_generic_to_shared(scratch))});
    if (!scan.open) return scan.solution;
    carried.add({Prefix<T>{key, slope}.then(scan.total).moment, scan.total.slope});
    key = scan.total.key;
  }
}

template <class T>
__global__ void __launch_bounds__(problem_threads, 2)
    scan_problems(const __grid_constant__ LongWork<T> work, Sorting<T> sorting) {
  for_each_problem<Hinge>(work, [&](auto& problem) {
    const Index first = problem.extent.first;
    const Index blocks = problem.extent.blocks;
    const auto find = [&](auto& terms, Goal<T> goal) {
      if (blocks > sorting.longest) {
        goal.top = terms.top();
        return ConvexNewton::find_surely<Hinge>(terms, goal);
      }
      return checked(scan_problem(problem.team(), goal.equation, sorting.sorted_keys + first,
                                  sorting.sorted_slopes + first, blocks));
    };
    problem.publish(solve_examined(problem.rule(), problem.parameters(), problem,
                                   sorting.of_problems[problem.place], true, Status::overflow,
                                   find));
  });
}

// CUB counts in 32 bits, so the batch is sorted in windows. This gives one end of the problems that
// start in a window, counted from there; any other is an empty segment.
struct WindowEnd {
  Selection selection;
  const Index* offsets;
  Index blocks;
  Index first_place;
  Index start;
  Index width;
  int side;

  __device__ int operator()(int segment) const {
    if (first_place + segment >= selection.size()) return 0;
    const Index problem = selection[first_place + segment];
    const Index first = offsets != nullptr ? offsets[problem] : problem * blocks;
    const Index length = offsets != nullptr ? offsets[problem + 1] - first : blocks;
    return first >= start && first < start + width && length <= width
               ? static_cast<int>(first - start + side * length)
               : 0;
  }
};

// Null memory asks for its size.
template <class T>
void sort_terms(void* memory, std::size_t& bytes, StreamHandle stream, const Batch<T>& batch,
                Selection selection, const Sorting<T>& sorting, bool one_by_one) {
  const Index total = batch.total_blocks();
  if (one_by_one) {
    for (Index at = 0; at < (memory != nullptr ? total : 1); at += batch.blocks) {
      call_cub("sorting", [&] {
        return cub::DeviceRadixSort::SortPairsDescending(
            memory, bytes, sorting.keys + at, sorting.sorted_keys + at, sorting.slopes + at,
            sorting.sorted_slopes + at, batch.blocks, 0, 8 * sizeof(T), stream);
      });
    }
    return;
  }
  const Index width = policy::cuda::index_limits.sort_window;
  const bool ragged = batch.offsets != nullptr;
  for (Index start = 0; start < total; start += width) {
    const Index first = ragged ? 0 : divide_up(start, batch.blocks);
    const Index last =
        ragged ? selection.most : smaller(batch.problems, divide_up(start + width, batch.blocks));
    for (Index place = first; place < last; place += width) {
      const auto end = [&](int side) {
        return thrust::make_transform_iterator(
            thrust::counting_iterator<int>(0),
            WindowEnd{selection, batch.offsets, batch.blocks, place, start, width, side});
      };
      call_cub("sorting", [&] {
        return cub::DeviceSegmentedRadixSort::SortPairsDescending(
            memory, bytes, sorting.keys + start, sorting.sorted_keys + start,
            sorting.slopes + start, sorting.sorted_slopes + start,
            static_cast<int>(smaller(2 * width, total - start)),
            static_cast<int>(smaller(width, last - place)), end(0), end(1), 0, 8 * sizeof(T),
            stream);
      });
      if (memory == nullptr) return;  // The first window is the largest.
    }
  }
}

}  // namespace

template <class T>
void solve_sorted(StreamHandle stream, const LongWork<T>& work, Arena& arena) {
  const Batch<T>& batch = work.batch;
  const Index total = batch.total_blocks();
  const Index window = policy::cuda::index_limits.sort_window;
  const bool few_and_huge = batch.blocks >= policy::cuda::whole_gpu_sort_blocks &&
                            batch.problems < limits().multiprocessors;
  const bool one_by_one = batch.offsets == nullptr && (few_and_huge || batch.blocks > window);
  const Sorting<T> sorting{arena.take<Examination<T>>(work.segments.most),
                           arena.take<Examination<T>>(work.selection.most),
                           arena.take<T>(total),
                           arena.take<T>(total),
                           arena.take<T>(total),
                           arena.take<T>(total),
                           one_by_one ? total : window};
  std::size_t bytes = 0;
  sort_terms(nullptr, bytes, stream, batch, work.selection, sorting, one_by_one);
  void* memory = arena.take<std::byte>(bytes);
  if (arena.only_counts()) return;

  launch_kernel("the examination", examine_segments<T>, over_segments(stream, work), work, sorting);
  launch_kernel("the examination", examine_problems<T>, over_problems(stream, work), work, sorting);
  launch_kernel("the terms", write_terms<T>, over_segments(stream, work), work, sorting);
  sort_terms(memory, bytes, stream, batch, work.selection, sorting, one_by_one);
  launch_kernel("the scan for k", scan_problems<T>, over_problems(stream, work), work, sorting);
}

template void solve_sorted(StreamHandle, const LongWork<float>&, Arena&);
template void solve_sorted(StreamHandle, const LongWork<double>&, Arena&);

}  // namespace batchprox::cuda
