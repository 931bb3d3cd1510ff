// A checked call, as the kernels of either back end receive it. T is the arithmetic type.
#pragma once

#include "batchprox/detail/solve.hpp"
#include "batchprox/detail/storage.hpp"
#include "batchprox/prox.hpp"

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

// What a derivative needs of an outcome. A tie keeps a mass of 0. The last number is 0 for a fault,
// and else 1 plus the two exponents of the scale, as digits in this base.
inline constexpr int exponent_base = 2048;

template <class T>
BATCHPROX_HD void save(const Outcome<T>& outcome, T* numbers) {
  const Solution<T>& solution = outcome.solution;
  const auto digit = [](T power) { return exponent_of(power) & (exponent_base - 1); };
  const int scale = 1 + digit(solution.scale.values) + digit(solution.scale.gain) * exponent_base;
  numbers[0] = solution.t.pivot;
  numbers[1] = solution.t.offset;
  numbers[2] = solution.is_tie() ? T{0} : solution.mass;
  numbers[3] = static_cast<T>(outcome.status == Status::ok ? scale : 0);
}

template <class T>
BATCHPROX_HD Outcome<T> restore(const T* numbers) {
  const bool sound = numbers[3] >= 1 && numbers[3] <= exponent_base * exponent_base;
  const int digits = sound ? static_cast<int>(numbers[3]) - 1 : 0;
  const auto power = [](int digit) {
    return power_of_two<T>(digit < exponent_base / 2 ? digit : digit - exponent_base);
  };
  const Scale<T> scale{power(digits % exponent_base), power(digits / exponent_base)};
  return {{{numbers[0], numbers[1]}, numbers[2], 0, scale, inverse_scale(scale.values)},
          sound ? Status::ok : Status::not_finite};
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
  const Index* block_offsets;
  Index problem_values;  // with those
  bool strided;
  Strides strides;  // Unless it is ragged, even a contiguous batch has them, and one run at least.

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
  bool has_lower;     // as in Parameters
  Rounding rounding;  // of y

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
    return {steps ? steps.data[steps.start(problem)] : common_step, at_most, masked_as_zeros,
            has_lower};
  }

  // Whether x and y can be used as arrays of T.
  [[nodiscard]] BATCHPROX_HD bool is_plain() const { return storage == Storage::native && !center; }

  // Where a problem's first value lies, in a batch that is not ragged.
  [[nodiscard]] BATCHPROX_HD Index origin(Index problem) const {
    const Index run = problem / strides.run_problems;
    return run * strides.run + (problem - run * strides.run_problems) * strides.problem;
  }

  // Where value `i` lies, of the problem whose values would start at `first` with no strides.
  [[nodiscard]] BATCHPROX_HD Index position(Index first, Index i) const {
    if (!strided) return first + i;
    return origin(first / (blocks * dim)) + i / dim * strides.block + i % dim * strides.value;
  }

  // That value's centre, and the value less it.
  [[nodiscard]] BATCHPROX_HD T center_at(Index first, Index i) const {
    return center ? load_as<T>(storage, center.data, center.shared ? i : position(first, i)) : T{0};
  }
  [[nodiscard]] BATCHPROX_HD T load(Index first, Index i) const {
    return load_as<T>(storage, x, position(first, i)) - center_at(first, i);
  }

  // Block `i` of the problem that starts at block `first`. Above dim 1, `norm` is its own.
  template <bool bounded>
  [[nodiscard]] BATCHPROX_HD Block<T> block(Index first, Index i, T norm) const {
    Block<T> block{dim > 1 ? norm : load(first, i), weights ? weights.from(first)[i] : T{1},
                   static_cast<bool>(weights), dim > 1};
    if constexpr (bounded) {
      block.center = center_at(first, i);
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
      const T f = sound ? rule.value(t, solution.true_mass()) : not_a_number<T>;
      if (threshold != nullptr) threshold[problem] = t;
      if (value != nullptr) value[problem] = f;
      fits = (threshold == nullptr || is_finite(t)) && (value == nullptr || is_finite(f));
    }
    if (status != nullptr) status[problem] = sound && !fits ? Status::overflow : outcome.status;
    if (saved != nullptr) save(outcome, saved + problem * saved_per_problem);
  }
};

}  // namespace batchprox::detail
