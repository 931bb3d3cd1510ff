// The paper's method: terms, a segmented sort, and a prefix-sum search for k.
#include <thrust/iterator/counting_iterator.h>
#include <thrust/iterator/transform_iterator.h>

#include <cub/block/block_scan.cuh>
#include <cub/device/device_radix_sort.cuh>
#include <cub/device/device_segmented_radix_sort.cuh>

#include "cuda/prox/streamed.cuh"

namespace batchprox::cuda {
namespace {

using policy::cuda::stream_threads;
using policy::cuda::tile_values;

// A float as an unsigned integer of the same order, for atomicMax. Zero lies below them all.
template <class T>
struct Ranked {
  using Unsigned = std::conditional_t<sizeof(T) == 4, unsigned, unsigned long long>;
  static constexpr Unsigned sign = ~(~Unsigned{0} >> 1);
  Unsigned rank;

  __device__ void raise_to(T value) {
    atomicMax(&rank, static_cast<Unsigned>(ordered(bit_cast<Bits<T>>(value))) ^ sign);
  }
  [[nodiscard]] __device__ T value() const {
    return bit_cast<T>(ordered(static_cast<Bits<T>>(rank ^ sign)));
  }
};

template <class T>
struct Sorting {
  Ranked<T>* surveys;  // two for each problem
  T* keys;
  T* slopes;
  T* sorted_keys;
  T* sorted_slopes;
  Index longest;  // A ragged problem past this is beyond CUB's counts, and stays unsorted.

  [[nodiscard]] __device__ Solution<T> open(const Pipeline<T>& pipeline, Index problem) const {
    return open_problem(pipeline.rule, pipeline.batch.step(problem),
                        Survey<T>{surveys[2 * problem].value(), surveys[2 * problem + 1].value()});
  }
};

template <class T, class Body>
__device__ __forceinline__ void for_each_tiled_block(const Team& team, const Streamed<T>& problem,
                                                     Body body) {
  for_each_tile(problem.blocks(), tile_values, [&](Index first, int count) {
#pragma unroll 1
    for (int i = team.rank(); i < count; i += team.size())
      body(first + i, problem.block(first + i));
  });
}

template <class T>
__global__ void __launch_bounds__(stream_threads, 2)
    survey_problems(const Spans spans, const __grid_constant__ Pipeline<T> pipeline,
                    const Sorting<T> sorting) {
  for_each_problem(spans, [&](Team& team, Index number) {
    const Streamed<T> problem(pipeline, number);
    Surveyor<T> surveyor;
    for_each_tiled_block(team, problem,
                         [&](Index /*i*/, auto block) { problem.survey(surveyor, block); });
    const Survey<T> survey = team_survey(team, surveyor);
    if (team.rank() != 0) return;
    sorting.surveys[2 * number].raise_to(survey.top);
    sorting.surveys[2 * number + 1].raise_to(survey.heaviest);
  });
}

template <class T>
__global__ void __launch_bounds__(stream_threads, 2)
    write_terms(const Spans spans, const __grid_constant__ Pipeline<T> pipeline,
                const Sorting<T> sorting) {
  for_each_problem(spans, [&](Team& team, Index number) {
    const Streamed<T> problem(pipeline, number);
    const T scale = sorting.open(pipeline, number).scale;
    for_each_tiled_block(team, problem, [&](Index i, auto block) {
      const Term<T> term = problem.term(block, scale);
      sorting.keys[problem.first_block() + i] = term.key;
      sorting.slopes[problem.first_block() + i] = term.slope;
    });
  });
}

// A thread block scans one sorted problem for the prefix with the largest root. The prefix is
// carried from tile to tile, since a device-wide scan of floats differs from run to run.
template <class T>
__global__ void __launch_bounds__(stream_threads, 2)
    search_prefixes(const Spans spans, const __grid_constant__ Pipeline<T> pipeline,
                    const Sorting<T> sorting) {
  using Scan = cub::BlockScan<ActiveSums<T>, stream_threads, cub::BLOCK_SCAN_WARP_SCANS>;
  __shared__ typename Scan::TempStorage scan_storage;
  for_each_problem(spans, [&](Team& team, Index number) {
    const Extent extent = pipeline.batch.extent(number);
    const T* keys = sorting.sorted_keys + extent.first;
    const T* slopes = sorting.sorted_slopes + extent.first;
    Solution<T> solution = sorting.open(pipeline, number);
    const Equation<T> equation = solution.equation;
    if (solution.status == Status::ok && extent.blocks > sorting.longest) {
      solution.active_slope = unsolved;
    } else if (solution.status == Status::ok) {
      ActiveSums<T> carried;
      T best = -infinity<T>;
      for (Index first = 0; first < extent.blocks && keys[first] > best; first += stream_threads) {
        const Index i = first + team.rank();
        const bool present = i < extent.blocks && keys[i] > -infinity<T>;
        ActiveSums<T> prefix =
            present ? ActiveSums<T>{slopes[i] * keys[i], slopes[i]} : ActiveSums<T>{};
        ActiveSums<T> tile;
        Scan(scan_storage).InclusiveScan(prefix, prefix, ::cuda::std::plus<>{}, tile);
        prefix = carried + prefix;
        carried = carried + tile;
        best =
            team.max(larger(best, quotient(prefix.moment - equation.a, prefix.slope + equation.b)));
      }

      // Newton then only confirms that threshold, and adds its second word.
      Threshold<T> start = one_term_bound(equation, Term<T>{keys[0], slopes[0]});
      if (best > start.pivot && best < keys[0]) start = {best, 0};
      solution.find(start, keys[0], [&](Threshold<T> t) {
        LongSums<T> sums;
        for (Index i = team.rank(); i < extent.blocks && t.reached_by(keys[i]); i += stream_threads)
          sums.add(t, {keys[i], slopes[i]});
        return team.sum(sums.total());
      });
    }
    if (team.rank() == 0) publish(pipeline, number, solution);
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
      check(cub::DeviceRadixSort::SortPairsDescending(
                memory, bytes, sorting.keys + at, sorting.sorted_keys + at, sorting.slopes + at,
                sorting.sorted_slopes + at, batch.blocks, 0, 8 * sizeof(T), stream),
            "sorting");
    }
    return;
  }
  const Index width = policy::cuda::index_limits.sort_window;
  const bool ragged = batch.offsets != nullptr;
  for (Index start = 0; start < total; start += width) {
    const Index first = ragged ? 0 : divide_up(start, batch.blocks);
    const Index last =
        ragged ? batch.problems : smaller(batch.problems, divide_up(start + width, batch.blocks));
    for (Index place = first; place < last; place += width) {
      const auto end = [&](int side) {
        return thrust::make_transform_iterator(
            thrust::counting_iterator<int>(0),
            WindowEnd{selection, batch.offsets, batch.blocks, place, start, width, side});
      };
      check(cub::DeviceSegmentedRadixSort::SortPairsDescending(
                memory, bytes, sorting.keys + start, sorting.sorted_keys + start,
                sorting.slopes + start, sorting.sorted_slopes + start,
                static_cast<int>(smaller(2 * width, total - start)),
                static_cast<int>(smaller(width, last - place)), end(0), end(1), 0, 8 * sizeof(T),
                stream),
            "sorting");
      if (memory == nullptr) return;  // The first window is the largest.
    }
  }
}

}  // namespace

template <class T>
void solve_sorted(StreamHandle stream, const Pipeline<T>& pipeline, const Spans& spans,
                  Arena& arena) {
  const Batch<T>& batch = pipeline.batch;
  const Index total = batch.total_blocks();
  const Index window = policy::cuda::index_limits.sort_window;
  const bool few_and_huge = batch.blocks >= policy::cuda::whole_gpu_sort_blocks &&
                            batch.problems < limits().multiprocessors;
  const bool one_by_one = batch.offsets == nullptr && (few_and_huge || batch.blocks > window);
  const Sorting<T> sorting{arena.take<Ranked<T>>(2 * batch.problems),
                           arena.take<T>(total),
                           arena.take<T>(total),
                           arena.take<T>(total),
                           arena.take<T>(total),
                           one_by_one ? total : window};
  std::size_t bytes = 0;
  sort_terms(nullptr, bytes, stream, batch, spans.selection, sorting, one_by_one);
  void* memory = arena.take<std::byte>(bytes);
  if (arena.only_counts()) return;

  check(cudaMemsetAsync(sorting.surveys, 0, 2 * batch.problems * sizeof(Ranked<T>), stream),
        "clearing the surveys");
  launch(survey_problems<T>, "the survey", stream, spans, spans.tiles, pipeline, sorting);
  launch(write_terms<T>, "the terms", stream, spans, spans.tiles, pipeline, sorting);
  sort_terms(memory, bytes, stream, batch, spans.selection, sorting, one_by_one);
  const Spans by_thread_block{spans.selection, stream_threads, 1, spans.selection.most};
  launch(search_prefixes<T>, "the search for k", stream, by_thread_block, 1, pipeline, sorting);
  if (total > sorting.longest && batch.offsets != nullptr)
    solve_streamed(stream, pipeline, by_thread_block, /*only_unsolved=*/true);
}

template void solve_sorted(StreamHandle, const Pipeline<float>&, const Spans&, Arena&);
template void solve_sorted(StreamHandle, const Pipeline<double>&, const Spans&, Arena&);

}  // namespace batchprox::cuda
