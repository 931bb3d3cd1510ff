// The stages that the pipelines share: norms, Newton from memory, and results.
#include "cuda/prox/streamed.cuh"

namespace batchprox::cuda {
namespace {

using policy::cuda::piece_values;
using policy::cuda::stream_threads;
using policy::cuda::tile_values;

// Calls body(lanes, block, piece, first value, values) for this thread block's pieces of blocks.
template <class T, class Body>
__device__ __forceinline__ void for_each_piece(const Team& team, const Pipeline<T>& pipeline,
                                               Index blocks, Body body) {
  const Index dim = pipeline.batch.dim;
  const Index pieces = pipeline.pieces_per_block();
  Team lanes = block_lanes(team, dim);
  const int per_tile =
      max(static_cast<int>(tile_values) / static_cast<int>(smaller(dim, piece_values)),
          stream_threads / 32);
  for_each_tile(blocks * pieces, per_tile, [&](Index first, int count) {
    deal(team, lanes, count, [&](int i) {
      const Index block = pieces == 1 ? first + i : (first + i) / pieces;
      const Index piece = first + i - block * pieces;
      body(lanes, block, piece, block * dim + piece * piece_values,
           static_cast<int>(smaller(piece_values, dim - piece * piece_values)));
    });
  });
}

template <class T>
__global__ void __launch_bounds__(stream_threads, 2)
    measure_blocks(const Spans spans, const __grid_constant__ Pipeline<T> pipeline) {
  const Index pieces = pipeline.pieces_per_block();
  T* const norms = pieces > 1 ? pipeline.pieces : pipeline.norms;
  for_each_problem(spans, [&](Team& team, Index number) {
    const Streamed<T> problem(pipeline, number);
    for_each_piece(team, pipeline, problem.blocks(),
                   [&](Team& lanes, Index block, Index piece, Index first, int count) {
                     const T norm = problem.norm(lanes, first, count);
                     if (lanes.rank() == 0)
                       norms[(problem.first_block() + block) * pieces + piece] = norm;
                   });
  });
}

template <class T>
__global__ void __launch_bounds__(stream_threads, 2)
    join_pieces(const Spans spans, const __grid_constant__ Pipeline<T> pipeline) {
  const Index pieces = pipeline.pieces_per_block();
  for_each_problem(spans, [&](Team& team, Index number) {
    const Extent extent = pipeline.batch.extent(number);
    for (Index block = extent.first + team.rank(); block < extent.first + extent.blocks;
         block += team.size()) {
      pipeline.norms[block] = joined_norm(pipeline.pieces + block * pieces, pieces);
    }
  });
}

template <class T>
__global__ void __launch_bounds__(stream_threads, 2)
    solve_problems(const Spans spans, const __grid_constant__ Pipeline<T> pipeline,
                   bool only_unsolved) {
  for_each_problem(spans, [&](Team& team, Index number) {
    if (only_unsolved && pipeline.solutions[number].active_slope != unsolved) return;
    const Solution<T> solution =
        solve_by_passes(team, pipeline, Streamed<T>(pipeline, number), pipeline.batch.step(number));
    if (team.rank() == 0) publish(pipeline, number, solution);
  });
}

template <class T>
__global__ void __launch_bounds__(stream_threads, 2)
    write_results(const Spans spans, const __grid_constant__ Pipeline<T> pipeline) {
  const Batch<T>& batch = pipeline.batch;
  const Form form = pipeline.rule.form();
  for_each_problem(spans, [&](Team& team, Index number) {
    const Streamed<T> problem(pipeline, number);
    const Solution<T> solution = pipeline.solutions[number];
    T* const y = batch.is_plain() && !batch.watch_overflow
                     ? static_cast<T*>(batch.y) + problem.first_value()
                     : nullptr;
    const bool wants_blocks = batch.dual != nullptr || batch.index != nullptr;
    unsigned long long inactive = 0;
    const auto report = [&](Index block, Term<T> term) {
      inactive += !solution.is_active(term.key);
      if (batch.dual != nullptr) batch.dual[problem.first_block() + block] = solution.dual(term);
    };
    const auto store = [&](Index i, T value) {
      if (y != nullptr) {
        y[i] = value;
      } else if (!batch.store(problem.first_value(), i, value) && batch.watch_overflow) {
        flag_overflow(batch, number);
      }
    };

    if (batch.dim == 1) {
      for_each_tile(problem.blocks(), tile_values, [&](Index first, int count) {
        with_blocks(pipeline, problem, first, solution.scale, y != nullptr && !wants_blocks,
                    [&](auto blocks) {
                      stream_packs<1>(
                          team, count, [&](int i) { return blocks.block(i); },
                          [&](int i, auto block) {
                            const Term<T> term = blocks.term(block);
                            const T result = resized_scalar(
                                blocks.form(), solution.t, solution.unscale, block.magnitude,
                                term.key, length_of(term, blocks.weighted()));
                            if constexpr (std::is_same_v<decltype(blocks), AnyBlocks<T>>) {
                              store(first + i, result);
                              if (wants_blocks) report(first + i, term);
                            } else {
                              (y + first)[i] = result;
                            }
                          });
                    });
      });
    } else {
      for_each_piece(team, pipeline, problem.blocks(),
                     [&](Team& lanes, Index block, Index piece, Index first, int count) {
                       const Term<T> term = problem.term(problem.block(block), solution.scale);
                       const Multiplier<T> times(block_factor(form, solution.t, term.key));
                       if (wants_blocks && piece == 0 && lanes.rank() == 0) report(block, term);
#pragma unroll 1
                       for (int i = lanes.rank(); i < count; i += 2 * lanes.size()) {
                         const int next = i + lanes.size();
                         const T one = problem.value(first + i);
                         const T other = next < count ? problem.value(first + next) : T{0};
                         store(first + i, times(one));
                         if (next < count) store(first + next, times(other));
                       }
                     });
    }
    if (batch.index == nullptr) return;
    inactive = team.sum(inactive);
    if (team.rank() == 0)
      atomicAdd(reinterpret_cast<unsigned long long*>(batch.index + number), inactive);
  });
}

}  // namespace

template <class T>
void measure(StreamHandle stream, const Pipeline<T>& pipeline, const Spans& spans) {
  if (pipeline.batch.dim == 1) return;
  launch(measure_blocks<T>, "the norms", stream, spans, spans.tiles, pipeline);
  if (pipeline.pieces_per_block() > 1)
    launch(join_pieces<T>, "the norms", stream, spans, 1, pipeline);
}

template <class T>
void solve_streamed(StreamHandle stream, const Pipeline<T>& pipeline, const Spans& spans,
                    bool only_unsolved) {
  launch(solve_problems<T>, "Newton's method", stream, spans, 1, pipeline, only_unsolved);
}

template <class T>
void apply(StreamHandle stream, const Pipeline<T>& pipeline, const Spans& spans) {
  launch(write_results<T>, "the scaling", stream, spans, spans.tiles, pipeline);
}

template void measure(StreamHandle, const Pipeline<float>&, const Spans&);
template void measure(StreamHandle, const Pipeline<double>&, const Spans&);
template void solve_streamed(StreamHandle, const Pipeline<float>&, const Spans&, bool);
template void solve_streamed(StreamHandle, const Pipeline<double>&, const Spans&, bool);
template void apply(StreamHandle, const Pipeline<float>&, const Spans&);
template void apply(StreamHandle, const Pipeline<double>&, const Spans&);

}  // namespace batchprox::cuda
