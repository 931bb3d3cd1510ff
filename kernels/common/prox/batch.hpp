// A checked call, as the kernels of either back end receive it. T is the arithmetic type.
#pragma once

#include "batchprox/detail/solution.hpp"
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

  T* dual;
  T* threshold;
  Index* index;
  T* value;
  Status* status;
  bool wants_more;      // One of the five above is wanted.
  bool watch_overflow;  // A status is wanted, and y can be larger than x.

  [[nodiscard]] BATCHPROX_HD Index total_blocks() const {
    return offsets != nullptr ? blocks : problems * blocks;
  }

  [[nodiscard]] BATCHPROX_HD Extent extent(Index problem) const {
    if (offsets == nullptr) return {problem * blocks, blocks};
    return {offsets[problem], offsets[problem + 1] - offsets[problem]};
  }

  [[nodiscard]] BATCHPROX_HD T step(Index problem) const {
    return steps ? steps.data[steps.start(problem)] : common_step;
  }

  // Whether x and y can be used as arrays of T.
  [[nodiscard]] BATCHPROX_HD bool is_plain() const { return storage == Storage::native && !center; }

  // Value `i` of the problem whose values start at `first`, less its centre.
  [[nodiscard]] BATCHPROX_HD T load(Index first, Index i) const {
    const T entry = load_as<T>(storage, x, first + i);
    return center ? entry - load_as<T>(storage, center.data, center.start(first) + i) : entry;
  }

  // The inverse of load. Returns whether the stored value is finite.
  BATCHPROX_HD bool store(Index first, Index i, T entry) const {
    if (center) entry += load_as<T>(storage, center.data, center.start(first) + i);
    store_as(storage, y, first + i, entry);
    return std::abs(entry) < overflow_limit<T>(storage);
  }

  // Writes a problem's threshold, value and status.
  template <class Rule>
  BATCHPROX_HD void report(Rule rule, Index problem, const Solution<T>& solution) const {
    const T t = acting_threshold(rule.form(), solution.t) * solution.unscale;
    bool fits = true;
    if (threshold != nullptr) {
      threshold[problem] = t;
      fits = is_finite(t);
    }
    if (value != nullptr) {
      const T f = rule.value(t, solution.mass() * solution.unscale) + solution.unscale * 0;
      value[problem] = f;
      fits &= is_finite(f);
    }
    if (status != nullptr) {
      status[problem] = fits || solution.status != Status::ok ? solution.status : Status::overflow;
    }
  }
};

}  // namespace batchprox::detail
