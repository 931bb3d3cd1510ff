// Problems that stay in global memory: how threads are laid over them, and how they are read.
#pragma once

#include "cuda/prox/blocks.cuh"

namespace batchprox::cuda {

template <class... Parameters, class... Arguments>
void launch(void (*kernel)(Parameters...), const char* name, StreamHandle stream,
            const Spans& spans, int tiles, const Arguments&... arguments) {
  kernel<<<dim3(grid_for(spans.grid), tiles), policy::cuda::stream_threads, 0, stream>>>(
      spans, arguments...);
  check_launch(name);
}

// Calls body(team, problem) for the selected problems.
template <class Body>
__device__ __forceinline__ void for_each_problem(const Spans& spans, Body body) {
  __shared__ Team::TempStorage storage;
  Team team(spans.team, &storage);
  const int shift = __ffs(spans.team) - 1;
  const int teams = policy::cuda::stream_threads >> shift;
  const Index selected = spans.selection.size();
  for (Index at = Index{blockIdx.x} * teams + (threadIdx.x >> shift); at < selected;
       at += Index{gridDim.x} * teams) {
    body(team, spans.selection[at]);
  }
}

// Calls body(first, count) for this thread block's tiles of `size` among `total` items.
template <class Body>
__device__ __forceinline__ void for_each_tile(Index total, int size, Body body) {
  for (Index first = Index{blockIdx.y} * size; first < total; first += Index{gridDim.y} * size) {
    body(first, static_cast<int>(smaller<Index>(size, total - first)));
  }
}

// The lanes that take a block together: enough that neighbours read neighbouring values.
__device__ __forceinline__ Team block_lanes(const Team& team, Index dim) {
  const int wanted = dim > 32 ? 32 : 1 << (32 - __clz((static_cast<int>(dim) - 1) / 2));
  const int size = min(wanted, team.size());
  __builtin_assume(size <= 32);
  return Team(size);
}

template <class T>
__device__ __forceinline__ Term<T> term_of(Form form, T key, bool weighted, T weight) {
  return weighted ? weighted_term(key, unit_term(form, weight)) : Term<T>{key, 1};
}

// 1/κ
template <class T>
__device__ __forceinline__ T length_of(Term<T> term, bool weighted) {
  return weighted ? square_root(term.slope) : T{1};
}

// One problem of a pipeline.
template <class T>
class Streamed {
 public:
  __device__ Streamed(const Pipeline<T>& pipeline, Index problem)
      : pipeline_(pipeline),
        extent_(pipeline.batch.extent(problem)),
        first_value_(extent_.first * pipeline.batch.dim),
        weights_(pipeline.batch.weights.from(extent_.first)) {
    const Batch<T>& batch = pipeline.batch;
    x_ = batch.is_plain() ? static_cast<const T*>(batch.x) + first_value_ : nullptr;
    magnitudes_ = batch.dim > 1 ? pipeline.norms + extent_.first : x_;
  }

  [[nodiscard]] __device__ Form form() const { return pipeline_.rule.form(); }
  [[nodiscard]] __device__ Index blocks() const { return extent_.blocks; }
  [[nodiscard]] __device__ Index first_block() const { return extent_.first; }
  [[nodiscard]] __device__ Index first_value() const { return first_value_; }
  [[nodiscard]] __device__ bool weighted() const { return weights_ != nullptr; }

  [[nodiscard]] __device__ __forceinline__ T value(Index i) const {
    return x_ != nullptr ? x_[i] : pipeline_.batch.load(first_value_, i);
  }
  [[nodiscard]] __device__ __forceinline__ T weight(Index i) const {
    return weighted() ? weights_[i] : T{1};
  }

  struct Block {
    T magnitude;
    T weight;
  };
  [[nodiscard]] __device__ __forceinline__ Block block(Index i) const {
    return {magnitudes_ != nullptr ? magnitudes_[i] : pipeline_.batch.load(first_value_, i),
            weight(i)};
  }

  [[nodiscard]] __device__ __forceinline__ Term<T> term(Block block, T scale) const {
    const Form form = pipeline_.rule.form();
    const T key = scale == 1 ? plain_key(form, block.magnitude)
                             : scaled_key(form, block.magnitude, pipeline_.batch.dim > 1, scale);
    return term_of(form, key, weighted(), block.weight);
  }

  __device__ __forceinline__ void survey(Surveyor<T>& surveyor, Block block) const {
    surveyor.add_key(plain_key(pipeline_.rule.form(), block.magnitude));
    surveyor.add_weight(block.weight);
  }

  // The stored norm of values [first, first + count).
  __device__ __forceinline__ T norm(Team& lanes, Index first, Index count) const {
    const auto at = [&](Index i) { return value(first + i); };
    return finish_norm(
        lanes, sum_of_squares<T>(lanes, count, [&](Index i) { return Pack<T, 1>{{at(i)}}; }), count,
        at);
  }

 private:
  const Pipeline<T>& pipeline_;
  Extent extent_;
  Index first_value_;
  const T* weights_;
  const T* x_;           // null unless x can be read as it is
  const T* magnitudes_;  // likewise
};

// The common case of a Streamed float problem, with what it decides at run time made constant.
template <class Rule, bool is_weighted>
struct PlainScalars {
  using Block = Streamed<float>::Block;
  const float* x;
  const float* weights;

  [[nodiscard]] __device__ static constexpr Form form() { return Rule::form(); }
  [[nodiscard]] __device__ static constexpr bool weighted() { return is_weighted; }
  [[nodiscard]] __device__ __forceinline__ Block block(int i) const {
    return {x[i], is_weighted ? weights[i] : 1};
  }
  [[nodiscard]] __device__ __forceinline__ Term<float> term(Block block) const {
    return term_of(form(), plain_key(form(), block.magnitude), is_weighted, block.weight);
  }
};

// The same interface to any problem.
template <class T>
struct AnyBlocks {
  const Streamed<T>& problem;
  Index first;
  T scale;

  [[nodiscard]] __device__ Form form() const { return problem.form(); }
  [[nodiscard]] __device__ bool weighted() const { return problem.weighted(); }
  [[nodiscard]] __device__ __forceinline__ auto block(int i) const {
    return problem.block(first + i);
  }
  [[nodiscard]] __device__ __forceinline__ Term<T> term(typename Streamed<T>::Block block) const {
    return problem.term(block, scale);
  }
};

// Calls body with one of those two, for the blocks from `first` on. `plain` may rule the first out.
template <class T, class Body>
__device__ __forceinline__ void with_blocks(const Pipeline<T>& pipeline, const Streamed<T>& problem,
                                            Index first, T scale, bool plain, Body body) {
  if constexpr (std::is_same_v<T, float>) {
    const Batch<T>& batch = pipeline.batch;
    if (plain && batch.is_plain() && batch.dim == 1 && scale == 1) {
      const T* x = static_cast<const T*>(batch.x) + problem.first_block() + first;
      return with_rule(batch.kind, [&](auto rule) {
        if (!batch.weights) return body(PlainScalars<decltype(rule), false>{x, nullptr});
        body(PlainScalars<decltype(rule), true>{x,
                                                batch.weights.from(problem.first_block()) + first});
      });
    }
  }
  body(AnyBlocks<T>{problem, first, scale});
}

template <class T>
__device__ __forceinline__ Survey<T> team_survey(Team& team, const Surveyor<T>& surveyor) {
  const Survey<T> mine = surveyor.result();
  return {team.max(mine.top), team.max(mine.heaviest)};
}

// ActiveSums over many terms, with an error that does not grow with their number.
template <class T>
class LongSums {
 public:
  __device__ __forceinline__ void add(ActiveSums<T> part) {
    moment_.add(part.moment);
    slope_.add(part.slope);
  }
  __device__ __forceinline__ void add(Threshold<T> t, Term<T> term) {
    if (t.reached_by(term.key)) add({term.slope * (term.key - t.pivot), term.slope});
  }
  [[nodiscard]] __device__ __forceinline__ ActiveSums<T> total() const {
    return {moment_.total, slope_.total};
  }

 private:
  CompensatedSum<T> moment_;
  CompensatedSum<T> slope_;
};

// Solves a problem by reading it once for each Newton pass.
template <class T>
__device__ __forceinline__ Solution<T> solve_by_passes(Team& team, const Pipeline<T>& pipeline,
                                                       const Streamed<T>& problem, T step) {
  const auto for_each_block = [&](auto body) {
#pragma unroll 1
    for (Index i = team.rank(); i < problem.blocks(); i += team.size()) body(problem.block(i));
  };
  Surveyor<T> surveyor;
  for_each_block([&](auto block) { problem.survey(surveyor, block); });
  Solution<T> solution = open_problem(pipeline.rule, step, team_survey(team, surveyor));
  if (solution.status != Status::ok) return solution;

  Term<T> best{surveyor.result().top, 1};
  if (problem.weighted() || solution.scale != 1) {
    best.key = -infinity<T>;
    for_each_block([&](auto block) {
      const Term<T> term = problem.term(block, solution.scale);
      if (term.key > best.key) best = term;
    });
  }
  find_threshold(team, solution, best, [&](Threshold<T> t) {
    LongSums<T> sums;
    for_each_block([&](auto block) { sums.add(t, problem.term(block, solution.scale)); });
    return sums.total();
  });
  return solution;
}

// Hands a solution to the last stage, which counts the index up from 0.
template <class T>
__device__ __forceinline__ void publish(const Pipeline<T>& pipeline, Index problem,
                                        const Solution<T>& solution) {
  pipeline.solutions[problem] = solution;
  pipeline.batch.report(pipeline.rule, problem, solution);
  if (pipeline.batch.index != nullptr) pipeline.batch.index[problem] = 0;
}

// In place of an active slope: the problem is still to be solved.
inline constexpr int unsolved = -1;

}  // namespace batchprox::cuda
