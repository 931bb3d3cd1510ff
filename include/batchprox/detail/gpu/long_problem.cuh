// A problem that does not fit on chip, cut into segments that each fit in a warp's tile.
#pragma once

#include "batchprox/detail/gpu/launch.cuh"
#include "batchprox/detail/gpu/row.cuh"
#include "batchprox/detail/sample.hpp"

namespace batchprox::detail::gpu {

// What a sample says of a problem's threshold.
template <class T>
struct Estimate {
  Bracket<T> bracket;
  bool is_certain;  // The threshold cannot lie below the bracket.
  bool is_exact;    // It is the bracket's one point, as for a closed form.
};

// What one pass over a segment leaves for the search.
template <class T>
struct Summary {
  Term<T> top;
  ActiveSums<T> straight;  // of the terms that do not bend inside the bracket, at its high end
  int bending;             // the number of the others, which are kept if they have room
  bool is_settled;         // Only the kept blocks' results are still open.
};

template <class T>
struct alignas(2 * sizeof(T)) KeptBlock {
  T magnitude;
  int place;  // in its segment
};

template <class Call>
struct LongWork {
  using T = typename Call::T;
  using KeptTerm = typename Call::Rule::Family::template Term<T>;

  Call call;
  TileLayout layout;
  RaggedState ragged;
  Index most_problems;
  Index most_segments;
  Index segments_in_each = 0;  // unless the batch is ragged
  bool writes_early = false;   // A settled segment is written in the first pass.

  // For each problem.
  Outcome<T>* outcomes = nullptr;
  Estimate<T>* estimates = nullptr;
  Drift<T>* drifts = nullptr;
  // For each segment.
  Summary<T>* summaries = nullptr;
  Pulls<T>* pulls = nullptr;
  // `room()` terms for each segment. A settled one also keeps their blocks, up to `settled_room()`.
  KeptTerm* kept_terms = nullptr;
  KeptBlock<T>* kept_blocks = nullptr;

  [[nodiscard]] BATCHPROX_HD int room() const { return layout.capacity / 4; }
  [[nodiscard]] BATCHPROX_HD int settled_room() const { return layout.capacity / 8; }
  [[nodiscard]] BATCHPROX_HD bool is_ragged() const { return call.batch.offsets != nullptr; }
  [[nodiscard]] __device__ Index problems() const {
    return is_ragged() ? static_cast<Index>(ragged.counts->long_problems) : most_problems;
  }
  [[nodiscard]] __device__ Index segments() const {
    return is_ragged() ? static_cast<Index>(ragged.counts->segments) : most_segments;
  }
};

// A solution at which every block has the result of an inactive one.
template <class T>
__device__ __forceinline__ Solution<T> above_all_keys() {
  return {{largest_finite<T>, 0}, 1, 1};
}

// Some threads that share a loop: this one's rank, and their number.
struct Sharers {
  int rank;
  int size;
};

template <class Call>
class LongProblem {
  using T = typename Call::T;

 public:
  // `place` counts the batch's long problems.
  __device__ __forceinline__ LongProblem(const LongWork<Call>& work, Index place)
      : work(work),
        place(place),
        problem(work.is_ragged() ? work.ragged.long_problems[place].problem : place),
        extent(work.call.batch.extent(problem)),

        first_segment(work.is_ragged() ? work.ragged.long_problems[place].first_segment
                                       : place * work.segments_in_each) {}

  // The problem that has this segment of the batch.
  __device__ __forceinline__ static LongProblem with_segment(const LongWork<Call>& work,
                                                             Index segment) {
    if (work.is_ragged()) return {work, work.ragged.owners[segment]};
    return {work, segment / work.segments_in_each};
  }

  const LongWork<Call>& work;
  Index place;
  Index problem;
  Extent extent;
  Index first_segment;

  [[nodiscard]] __device__ Index segments() const {
    return work.is_ragged() ? divide_up(extent.blocks, work.layout.capacity)
                            : work.segments_in_each;
  }
  [[nodiscard]] __device__ Parameters<T> parameters() const { return batch().parameters(problem); }

  [[nodiscard]] __device__ Window window(Index segment) const {
    const Index skipped = (segment - first_segment) * work.layout.capacity;
    return {problem,
            extent.first,
            1,
            static_cast<int>(smaller<Index>(work.layout.capacity, extent.blocks - skipped)),
            static_cast<int>(batch().dim),
            skipped};
  }
  [[nodiscard]] __device__ RowPlace row(const Window& window) const {
    return {problem, 0, window.blocks, extent.first, warp_size, share_of(window.blocks, warp_size)};
  }

  // Reads blocks straight from global memory. For each k below `count`, one of the sharers calls
  // visit(k, the block at position(k) of the problem).
  template <class Position, class Visit>
  __device__ __forceinline__ void read(Sharers sharers, int count, Position position,
                                       Visit visit) const {
#pragma unroll 1
    for (int first = sharers.rank; first < count; first += in_flight * sharers.size) {
      Positions at;
#pragma unroll
      for (int k = 0; k < in_flight; ++k)
        at.at[k] = position(min(first + k * sharers.size, count - 1));
      Numbers sizes = magnitudes(work.call, origin(), at);
#pragma unroll 1
      for (int k = first; k < min(count, first + in_flight * sharers.size); k += sharers.size) {
        visit(k, block(at.at[0], sizes.at[0]));
        // Registers have no run-time index, so the next block moves to the front.
#pragma unroll
        for (int j = 1; j < in_flight; ++j) {
          at.at[j - 1] = at.at[j];
          sizes.at[j - 1] = sizes.at[j];
        }
      }
    }
  }

  // Block `i`, from its value or norm.
  [[nodiscard]] __device__ __forceinline__ Block<T> block(Index i, T magnitude) const {
    const Batch<T>& batch = work.call.batch;
    Block<T> one{magnitude, batch.weights ? batch.weights.from(extent.first)[i] : T{1},
                 work.call.is_weighted(), work.call.has_norms()};
    if constexpr (is_bounded<typename Call::Rule>) {
      one.center = batch.center_at(extent.first, i);
      one.lower = batch.lower.at(extent.first, i);
      one.upper = batch.upper.at(extent.first, i);
    }
    return one;
  }

  // At dim 1, writes the result of block `i` straight to global memory, unless it is inactive.
  __device__ __forceinline__ void write(Index i, const Block<T>& block,
                                        const Solution<T>& solution) const {
    const Call& call = work.call;
    const Batch<T>& batch = call.batch;
    const auto result_at = [&](const Solution<T>& at) {
      if constexpr (Call::Rule::signature().blocks) {
        if (call.are_norms) return call.rule.factor(block, at);
      }
      return whole_result(call.rule, block, at);
    };
    T y = result_at(solution);
    if (y == result_at(above_all_keys<T>())) return;
    const T center = batch.center_at(extent.first, i);
    if (batch.center && !call.bounded) y += center;
    y = with_stored_type<T>(batch.storage, [&]<class Stored>(Stored /*type*/) {
      return rounded_inwards<Stored>(batch.rounding, y, center, block.lower, block.upper);
    });
    store_as(batch.storage, batch.y, batch.position(extent.first, i), y);
    if (batch.watch_overflow && absolute(y) >= overflow_limit<T>(batch.storage))
      flag_overflow(batch.status + problem);
  }

 private:
  static constexpr int in_flight = 4;
  using Positions = Pack<Index, in_flight>;
  using Numbers = Pack<T, in_flight>;

  [[nodiscard]] __device__ const Batch<T>& batch() const { return work.call.batch; }
  [[nodiscard]] __device__ Index origin() const {
    return batch().strided ? batch().origin(problem) : extent.first * batch().dim;
  }

  // The blocks' values or norms, with the bits that a tile gives them. A search reads blocks in
  // many places, so this is compiled once.
  __device__ __noinline__ static Numbers magnitudes(const Call& call, Index origin, Positions at) {
    const Batch<T>& batch = call.batch;
    const Index block_stride = batch.strided ? batch.strides.block : batch.dim;
    const Index value_stride = batch.strided ? batch.strides.value : 1;
    Numbers result;
    call.mover.with_input(batch, [&](auto read_x, const auto* center) {
      const auto value = [&](Index block, Index k) {
        const Index position = origin + block * block_stride + k * value_stride;
        const T x = read_x(position);
        if (center == nullptr) return x;
        return x - widen(center[batch.center.shared ? block * batch.dim + k : position]);
      };
      if (!call.has_blocks()) {
        for (int j = 0; j < in_flight; ++j) result.at[j] = value(at.at[j], 0);
        return;
      }
#pragma unroll
      for (int j = 0; j < in_flight; ++j) {
        const auto squares = [&](T scale) {
          T sum = 0;
#pragma unroll 1
          for (int k = 0; k < batch.dim; ++k) {
            const T x = value(at.at[j], k) * scale;
            sum = multiply_add(x, x, sum);
          }
          return sum;
        };
        result.at[j] = norm_from<T>(squares, Alone::any);
      }
    });
    return result;
  }
};

// Calls body(problem, team) for each long problem of this thread block, which is the team.
template <class Call, class Body>
__device__ __forceinline__ void for_each_problem(const LongWork<Call>& work, Body body) {
  __shared__ TeamStorage storage;
  LockStepTeam team(static_cast<int>(blockDim.x), &storage);
#pragma unroll 1
  for (Index place = blockIdx.x; place < work.problems(); place += gridDim.x) {
    body(LongProblem<Call>(work, place), team);
    __syncthreads();
  }
}

// The launches with a thread block for each problem, and with a warp for each segment. The host
// cannot count those of a ragged batch, so there they only fill the GPU.
template <class Call>
LaunchConfig over_problems(StreamHandle stream, const LongWork<Call>& work, const Limits& limits,
                           Index threads, std::size_t shared_bytes = 0) {
  const Index most = work.is_ragged() ? Index{16} * limits.multiprocessors : limits.most_grid;
  return {static_cast<unsigned>(smaller(work.most_problems, smaller(most, limits.most_grid))),
          static_cast<unsigned>(threads), shared_bytes, stream};
}
template <class Call>
LaunchConfig over_segments(StreamHandle stream, const LongWork<Call>& work, const Limits& limits,
                           bool only_fills = false) {
  const Index most =
      work.is_ragged() || only_fills ? Index{64} * limits.multiprocessors : limits.most_grid;
  return {static_cast<unsigned>(smaller(work.most_segments, smaller(most, limits.most_grid))),
          warp_size, work.layout.template bytes<typename Call::T>(), stream};
}

// Publishes a problem's outcome. The index is counted up later, by its segments.
template <class Call, class T>
__device__ __forceinline__ void publish(const LongProblem<Call>& problem,
                                        const Outcome<T>& outcome) {
  if (threadIdx.x != 0) return;
  const Call& call = problem.work.call;
  problem.work.outcomes[problem.place] = outcome;
  if (call.has_direction()) return;
  call.batch.report(call.rule, problem.problem, outcome);
  if (call.batch.index != nullptr) call.batch.index[problem.problem] = 0;
}

}  // namespace batchprox::detail::gpu
