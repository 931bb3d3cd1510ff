// A checked call, as the kernels of either back end receive it. T is the arithmetic type.
#pragma once

#include "batchprox/detail/solve.hpp"
#include "batchprox/prox.hpp"
#include "common/prox/storage.hpp"

namespace batchprox::detail {

// A problem's blocks within the batch.
struct Extent {
  Index first;
  Index blocks;
};

// An optional array that holds one problem's worth, shared by all, or the whole batch's.
template <class Pointer>
struct Shareable {
  Pointer data = nullptr;
  bool shared = false;

  BATCHPROX_HD explicit operator bool() const { return data != nullptr; }
  // Where a problem's part begins, given where it would in a whole batch.
  [[nodiscard]] BATCHPROX_HD Index start(Index unshared) const { return shared ? 0 : unshared; }
  [[nodiscard]] BATCHPROX_HD Pointer from(Index unshared) const {
    return data == nullptr ? nullptr : data + start(unshared);
  }
};

// What a derivative needs of an outcome. A tie keeps a mass of 0, and a fault a scale of 0.
template <class T>
BATCHPROX_HD void save(const Outcome<T>& outcome, T* numbers) {
  const Solution<T>& solution = outcome.solution;
  numbers[0] = solution.t.pivot;
  numbers[1] = solution.t.offset;
  numbers[2] = solution.is_tie() ? T{0} : solution.mass;
  numbers[3] = outcome.status == Status::ok ? solution.scale : T{0};
}

template <class T>
BATCHPROX_HD Outcome<T> restore(const T* numbers) {
  const T scale = numbers[3];
  return {{{numbers[0], numbers[1]}, numbers[2], 0, scale, inverse_scale(scale)},
          scale > 0 ? Status::ok : Status::not_finite};
}

// A bound on y: the same for every block, or else an array like the weights.
template <class T>
struct Bound {
  Shareable<const T*> per_block;
  const T* single = nullptr;  // The one number, if it lies in the back end's memory.
  T number = 0;

  [[nodiscard]] BATCHPROX_HD T common() const { return single != nullptr ? *single : number; }
  // For block `i` of the problem that starts at block `first`.
  [[nodiscard]] BATCHPROX_HD T at(Index first, Index i) const {
    return per_block ? per_block.from(first)[i] : common();
  }
};

template <class T>
struct Batch {
  OperatorKind kind;
  Storage storage;  // of x, y and the centre
  Index problems;
  Index blocks;  // as in Shape
  Index dim;
  const Index* offsets;

  const void* x;
  void* y;
  Shareable<const void*> center;
  Shareable<const T*> weights;
  Shareable<const T*> steps;
  T common_step;
  Bound<T> lower;
  Bound<T> upper;
  bool at_most;
  bool masked_as_zeros;

  T* dual;
  T* threshold;
  Index* index;
  T* value;
  Status* status;
  T* saved;
  bool wants_more;      // One of the six above is wanted.
  bool watch_overflow;  // A status is wanted, and y can be larger than x.

  [[nodiscard]] BATCHPROX_HD Index total_blocks() const {
    return offsets != nullptr ? blocks : problems * blocks;
  }

  [[nodiscard]] BATCHPROX_HD Extent extent(Index problem) const {
    if (offsets == nullptr) return {problem * blocks, blocks};
    return {offsets[problem], offsets[problem + 1] - offsets[problem]};
  }

  [[nodiscard]] BATCHPROX_HD Parameters<T> parameters(Index problem) const {
    return {steps ? steps.data[steps.start(problem)] : common_step, at_most, masked_as_zeros};
  }

  // Whether x and y can be used as arrays of T.
  [[nodiscard]] BATCHPROX_HD bool is_plain() const { return storage == Storage::native && !center; }

  // Value `i` of the problem whose values start at `first`, less its centre.
  [[nodiscard]] BATCHPROX_HD T load(Index first, Index i) const {
    const T entry = load_as<T>(storage, x, first + i);
    return center ? entry - load_as<T>(storage, center.data, center.start(first) + i) : entry;
  }

  // Block `i` of the problem that starts at block `first`. Above dim 1, `norm` is its own.
  template <bool bounded>
  [[nodiscard]] BATCHPROX_HD Block<T> block(Index first, Index i, T norm) const {
    Block<T> block{dim > 1 ? norm : load(first, i), weights ? weights.from(first)[i] : T{1},
                   static_cast<bool>(weights), dim > 1};
    if constexpr (bounded) {
      if (center) block.center = load_as<T>(storage, center.data, center.start(first) + i);
      block.lower = lower.at(first, i);
      block.upper = upper.at(first, i);
    }
    return block;
  }

  // Writes a problem's threshold, value, status and what is saved for its derivatives.
  template <class Rule>
  BATCHPROX_HD void report(const Rule& rule, Index problem, const Outcome<T>& outcome) const {
    const Solution<T>& solution = outcome.solution;
    const bool sound = outcome.status == Status::ok;
    bool fits = true;
    if (threshold != nullptr || value != nullptr) {
      const T t = sound ? rule.reported(solution.threshold()) : not_a_number<T>;
      const T f = sound ? rule.value(t, solution.mass * solution.unscale) : not_a_number<T>;
      if (threshold != nullptr) threshold[problem] = t;
      if (value != nullptr) value[problem] = f;
      fits = (threshold == nullptr || is_finite(t)) && (value == nullptr || is_finite(f));
    }
    if (status != nullptr) status[problem] = sound && !fits ? Status::overflow : outcome.status;
    if (saved != nullptr) save(outcome, saved + problem * saved_per_problem);
  }
};

}  // namespace batchprox::detail
