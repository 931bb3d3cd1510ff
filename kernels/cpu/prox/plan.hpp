// What the CPU drivers share during one call: the batch, its loops, and the way from stored data
// to Blocks and back.
#pragma once

#include <algorithm>
#include <array>

#include "common/prox/any_rule.hpp"
#include "cpu/parallel.hpp"
#include "cpu/prox/scratch.hpp"

namespace batchprox::cpu {

// One value, repeated as an Operand needs it.
template <class T>
struct Constant {
  constexpr explicit Constant(T value) { values.fill(value); }
  [[nodiscard]] Operand<T> operand() const { return {values.data(), false}; }

  alignas(64) std::array<T, Operand<T>::period> values;
};

template <class T>
inline constexpr Constant<T> ones{1};
template <class T>
inline constexpr Constant<T> zeros{0};

// Values [first, first + count) of the batch, which begin `within` values into a problem. A span
// holds a part of one problem, or whole problems of `row` values each.
struct Span {
  Index first;
  Index count;
  Index within;
  Index row;
};

template <class T>
struct Plan {
  const Batch<T>& batch;
  const Derivative<T>* derivative;  // null for the prox itself
  Method method;
  Cpu within_problem;
  AnyRule rule{batch.kind};
  const RuleLoops<T>& rule_loops = cpu::rule_loops<T>(batch.kind);
  const ValueLoops<T>& value_loops = cpu::value_loops<T>();
  const TermLoops<T>& term_loops = cpu::term_loops<T>();
  LaneSolver<T> solve_lanes = lane_solver<T>();
  TinyProx<T> tiny_prox = is_bare() ? cpu::tiny_prox<T>(batch.kind, batch.blocks) : nullptr;
  Units<T> shared_units{ones<T>.operand(), ones<T>.operand(), ones<T>.operand()};

  // A span holds this many whole blocks, a multiple of any vector length where it can; or else one
  // of the pieces of a block.
  Index span_blocks = policy::cpu::span_values / batch.dim >= 16
                          ? policy::cpu::span_values / batch.dim / 16 * 16
                          : std::max<Index>(policy::cpu::span_values / batch.dim, 1);
  Index pieces = divide_up(batch.dim, policy::cpu::span_values);

  [[nodiscard]] Index element_size() const {
    return batch.storage == Storage::native ? sizeof(T) : 2;
  }

  [[nodiscard]] const void* at(const void* stored, Index i) const {
    return static_cast<const std::byte*>(stored) + i * element_size();
  }
  [[nodiscard]] void* at(void* stored, Index i) const {
    return const_cast<void*>(at(static_cast<const void*>(stored), i));
  }

  // Calls body(i, count, centre) on the parts of a span whose centre is contiguous.
  template <class Body>
  void by_center(Span span, Body&& body) const {
    if (!batch.center) return body(0, span.count, nullptr);
    if (!batch.center.shared) return body(0, span.count, at(batch.center.data, span.first));
    for (Index i = 0; i < span.count; i += span.row) {
      body(i, std::min(span.row, span.count - i), at(batch.center.data, span.within));
    }
  }

  // The span of x less its centre: in place if it can be, and else in `slot`.
  const T* load(Span span, Slot slot) const {
    if (batch.is_plain()) return static_cast<const T*>(batch.x) + span.first;
    T* values = Scratch::of_this_thread().get<T>(slot, span.count);
    by_center(span, [&](Index i, Index count, const void* center) {
      value_loops.load(batch.storage, at(batch.x, span.first + i), center, count, values + i);
    });
    return values;
  }

  [[nodiscard]] bool writes_directly() const { return batch.is_plain() && !batch.watch_overflow; }

  // Whether the call is for no more than the results and statuses of plain scalars, at one step.
  [[nodiscard]] bool is_bare() const {
    return batch.dim == 1 && writes_directly() && !batch.weights &&
           (!batch.steps || batch.steps.shared) && derivative == nullptr && batch.dual == nullptr &&
           batch.index == nullptr && batch.threshold == nullptr && batch.value == nullptr;
  }

  // Where to put the span's results, for store() to finish.
  [[nodiscard]] T* results(Span span) const {
    return writes_directly() ? static_cast<T*>(batch.y) + span.first
                             : Scratch::of_this_thread().get<T>(Slot::results, span.count);
  }

  // Returns false if a result does not fit and someone is watching.
  bool store(Span span, const T* values) const {
    if (writes_directly()) return true;
    bool fits = true;
    by_center(span, [&](Index i, Index count, const void* center) {
      fits &=
          value_loops.store(batch.storage, values + i, center, count, at(batch.y, span.first + i));
    });
    return fits || !batch.watch_overflow;
  }

  // Values [first, first + count) of one stored array, which may be null.
  [[nodiscard]] Ahead ahead_in(const void* array, Index first, Index count) const {
    if (array == nullptr) return {};
    return {at(array, first), at(array, first + count / 2), count / 2 * element_size()};
  }

  // The same values of x and of the array that is passed over with it.
  [[nodiscard]] Ahead ahead(Index first, Index count) const {
    const void* other = derivative != nullptr ? derivative->direction : batch.y;
    if (other == nullptr) return ahead_in(batch.x, first, count);
    return {at(batch.x, first), at(other, first), count * element_size()};
  }

  // Three arrays of `count` in `room`, from weights[0, count).
  Units<T> units_of(const T* weights, Index count, T* room) const {
    const Index pitch = padded(count);
    rule_loops.units(weights, count, room, room + pitch, room + 2 * pitch);
    return {{room, true}, {room + pitch, true}, {room + 2 * pitch, true}};
  }

  // Of `count` blocks from block `first` of the batch, which is block `within` of its problem.
  Units<T> units(Index first, Index within, Index count) const {
    if (!batch.weights || batch.weights.shared) return shared_units.after(within);
    T* room = Scratch::of_this_thread().get<T>(Slot::units, 3 * padded(count) + lane_overreach());
    return units_of(batch.weights.data + first, count, room);
  }

  Blocks<T> blocks(const T* magnitudes, Units<T> their_units, Index count, T scale,
                   Ahead& next) const {
    const Blocks<T> result{count, magnitudes,
                           Scratch::of_this_thread().get<T>(Slot::keys, count + lane_overreach()),
                           their_units};
    make_keys(result, scale, next);
    return result;
  }

  void make_keys(const Blocks<T>& some, T scale, Ahead& next) const {
    if (scale == 1) return rule_loops.keys(some, next);
    for (Index i = 0; i < some.count; ++i) {
      some.keys[i] = scaled_key(rule.form(), some.magnitudes[i], batch.dim > 1, scale) *
                     *some.units.key.from(i);
    }
  }

  // The lanes read whole groups of rows, even where the last group is not full.
  static constexpr Index lane_overreach() {
    return policy::cpu::fewest_lanes * policy::cpu::lane_blocks;
  }

  // Writes the results at dim 1, or the factors above it, of blocks that share a solution.
  void resize(const Blocks<T>& some, const Solution<T>& solution, T* out, Ahead& next) const {
    constexpr Index period = Operand<T>::period;
    const Index count = std::clamp<Index>(some.count, 16, period);
    alignas(64) T pivots[period + slack];
    alignas(64) T offsets[period + slack];
    value_loops.fill(solution.t.pivot, count, pivots);
    value_loops.fill(solution.t.offset, count, offsets);
    if (batch.dim == 1) {
      rule_loops.scalars(some, {pivots, false}, {offsets, false}, solution.unscale, out, next);
    } else {
      rule_loops.factors(some, {pivots, false}, {offsets, false}, out, next);
    }
  }

  // Writes the dual of blocks that start at block `first` of the batch, and counts the inactive.
  Index write_dual(const Blocks<T>& some, const Solution<T>& solution, Index first) const {
    Index inactive = 0;
    if (batch.dual != nullptr) {
      for (Index i = 0; i < some.count; ++i) batch.dual[first + i] = solution.dual(some.term(i));
    }
    if (batch.index != nullptr) {
      for (Index i = 0; i < some.count; ++i) inactive += !solution.is_active(some.keys[i]);
    }
    return inactive;
  }

  void flag_overflow(Index problem) const {
    if (batch.status[problem] == Status::ok) batch.status[problem] = Status::overflow;
  }
};

}  // namespace batchprox::cpu
