#include "prox/values.hpp"

#include <algorithm>
#include <array>
#include <atomic>

#include "common/prox/any_rule.hpp"
#include "core/check.hpp"
#include "cpu/parallel.hpp"
#include "cpu/prox/prox.hpp"

namespace batchprox::detail {
namespace {

// An argument can be as large as the data, so threads share a pass over it, in tasks of this size.
constexpr Index task_blocks = Index{1} << 17;

// The first of `count` items that is faulty, or `count`. `find(first, last)` returns the first of
// its range, or `last`.
template <class Find>
Index first_fault(Cpu threads, Index count, Index grain, const Find& find) {
  std::atomic<Index> earliest = count;
  cpu::parallel_for(threads, count, grain, [&](Index first, Index last) {
    const Index own = find(first, last);
    for (Index seen = earliest;
         own < last && own < seen && !earliest.compare_exchange_weak(seen, own);) {
    }
  });
  return earliest;
}

// The first i in [first, last) that is not sound, or `last`.
template <class T, class IsSound>
Index first_unsound(Index first, Index last, const IsSound& is_sound) {
  // Counting vectorises; a search with an early exit would not.
  T faults = 0;
#pragma omp simd reduction(+ : faults) simdlen(16)
  for (Index i = first; i < last; ++i) faults += is_sound(i) ? T{0} : T{1};
  if (faults == 0) return last;
  while (is_sound(first)) ++first;
  return first;
}

// The arguments of a run of the batch's blocks, as plain arrays whatever form they were given in.
template <class T>
class BlockRun {
 public:
  static constexpr Index most_blocks = 256;

  explicit BlockRun(const Batch<T>& batch) : batch_(batch) {
    weight_.copy.fill(1);
    center_.copy.fill(0);
    lower_.copy.fill(batch.lower.common());
    upper_.copy.fill(batch.upper.common());
  }

  // Moves to `count` blocks from block `first` of the batch.
  void load(Index first, Index count) {
    BATCHPROX_ASSERT(count <= most_blocks);
    load(weight_, batch_.weights, first, count);
    load(lower_, batch_.lower.per_block, first, count);
    load(upper_, batch_.upper.per_block, first, count);
    if (batch_.strided && batch_.center && !batch_.center.shared)
      return load_strided_center(first, count);
    with_stored_type<T>(batch_.storage, [&](auto stored) {
      using Pointer = const decltype(stored)*;
      load(center_,
           Shareable<Pointer>{static_cast<Pointer>(batch_.center.data), batch_.center.shared},
           first, count);
    });
  }

  Block<T> operator[](Index i) const {
    return {0, weight_.data[i], true, false, center_.data[i], lower_.data[i], upper_.data[i]};
  }

 private:
  struct Column {
    std::array<T, most_blocks> copy;
    const T* data = nullptr;
  };

  void load_strided_center(Index first, Index count) {
    center_.data = center_.copy.data();
    Index problem = first / batch_.blocks;
    for (Index done = 0, block = first % batch_.blocks; done < count; ++problem, block = 0) {
      for (const Index origin = batch_.origin(problem); block < batch_.blocks && done < count;
           ++block)
        center_.copy[done++] =
            load_as<T>(batch_.storage, batch_.center.data, origin + block * batch_.strides.block);
    }
  }

  template <class Stored>
  void load(Column& column, Shareable<const Stored*> array, Index first, Index count) const {
    column.data = column.copy.data();
    if (!array) return;
    const Index period = array.shared ? batch_.blocks : batch_.total_blocks();
    Index from = first % period;
    if constexpr (std::is_same_v<Stored, T>) {
      if (from + count <= period) {
        column.data = array.data + from;
        return;
      }
    }
    for (Index done = 0; done < count; from = 0) {
      const Index part = std::min(count - done, period - from);
      for (Index i = 0; i < part; ++i) column.copy[done + i] = widen(array.data[from + i]);
      done += part;
    }
  }

  const Batch<T>& batch_;
  Column weight_;
  Column center_;
  Column lower_;
  Column upper_;
};

// How many of an argument's elements belong to different blocks: 1, a problem's or the batch's.
template <class T, class Pointer>
Index distinct_blocks(const Batch<T>& batch, Shareable<Pointer> array) {
  if (!array) return 1;
  return array.shared ? batch.blocks : batch.total_blocks();
}

// The element of `array` that block `block` of the batch uses.
template <class T, class Pointer>
Argument element_at(std::string_view name, const Batch<T>& batch, Shareable<Pointer> array,
                    Index block) {
  return {name, array ? block % distinct_blocks(batch, array) : -1};
}

template <class T>
bool has_own_steps(const Batch<T>& batch) {
  return batch.steps && !batch.steps.shared;
}

template <class Rule, class T>
Argument step_of(const Batch<T>& batch, Index problem) {
  return {Rule::parameter, has_own_steps(batch) ? problem : -1};
}

// The offsets of `count` things, which must end at the number of their `parts`.
void check_offsets(std::string_view name, const Index* offsets, Index count, std::string_view parts,
                   Index total) {
  if (offsets[0] != 0) refuse(Argument{name, 0}, "is ", offsets[0], "; it must be 0");
  for (Index i = 1; i <= count; ++i) {
    if (offsets[i] < offsets[i - 1]) {
      refuse(Argument{name, i}, "is ", offsets[i], ", below the ", offsets[i - 1],
             " before it; offsets must not fall");
    }
  }
  if (offsets[count] != total) {
    refuse(Argument{name, count}, "is ", offsets[count], "; the last offset must be the number of ",
           parts, ", ", total);
  }
}

template <class T>
void check_ranked_weights(const Batch<T>& batch) {
  const bool is_slope = batch.kind == OperatorKind::slope;
  const T* weights = batch.weights.data;
  for (Index problem = 0; problem < (batch.weights.shared ? 1 : batch.problems); ++problem) {
    const auto [first, blocks] = batch.extent(problem);
    for (Index i = first; i < first + blocks; ++i) {
      if (!is_finite(weights[i]) || (is_slope && weights[i] < 0))
        refuse(Argument{"weights", i}, "is ", weights[i], "; it must be finite",
               is_slope ? " and positive, or 0" : "");
      if (is_slope && i > first && weights[i] > weights[i - 1]) {
        refuse(Argument{"weights", i}, "is ", weights[i], ", above the ", weights[i - 1],
               " before it; the weights of slope go by rank, and must not rise");
      }
    }
  }
}

template <class Rule, class T>
void check_weights(Cpu threads, const Batch<T>& batch) {
  const T* weights = batch.weights.data;
  const Index count = distinct_blocks(batch, batch.weights);
  const auto admits = [](T weight) {
    return is_positive_finite(Rule::checked_weight(Block<T>{0, weight, true}));
  };
  const Index fault = first_fault(threads, count, task_blocks, [&](Index first, Index last) {
    if (is_finite(cpu::heaviest(weights + first, last - first))) return last;
    return first_unsound<T>(first, last, [&](Index i) { return admits(weights[i]); });
  });
  if (fault == count) return;
  refuse(Argument{"weights", fault}, "is ", weights[fault],
         "; it must be finite and positive, or 0", admits(infinity<T>) ? ", or infinite" : "");
}

// Whatever the weights: without any weight at all, a step has no limit.
template <class Rule, class T>
void check_steps(const Batch<T>& batch, std::string_view name) {
  const auto admits = [&](T step) {
    return Rule::admits_step(Parameters<T>{step, batch.at_most}, T{0});
  };
  const T* steps = batch.steps ? batch.steps.data : &batch.common_step;
  const Index count = has_own_steps(batch) ? batch.problems : 1;
  if (count == 1 && admits(steps[0])) return;
  const Index fault = first_unsound<T>(0, count, [&](Index i) { return admits(steps[i]); });
  if (fault == count) return;
  refuse(Argument{name, batch.steps ? fault : -1}, "is ", steps[fault], "; it must be ",
         Rule::step_rule, admits(infinity<T>) ? ", or infinite" : "");
}

template <class Rule, class T>
void check_step_limit(const Batch<T>& batch) {
  const T heaviest =
      batch.weights ? cpu::heaviest(batch.weights.data, distinct_blocks(batch, batch.weights)) : 1;
  for (Index problem = 0; problem < (has_own_steps(batch) ? batch.problems : 1); ++problem) {
    const Parameters<T> parameters = batch.parameters(problem);
    if (Rule::admits_step(parameters, heaviest)) continue;
    T limiting = heaviest;
    if (has_own_steps(batch) && batch.weights && !batch.weights.shared) {
      const Extent extent = batch.extent(problem);
      limiting = cpu::heaviest(batch.weights.from(extent.first), extent.blocks);
      if (Rule::admits_step(parameters, limiting)) continue;
    }
    refuse(step_of<Rule>(batch, problem), "is ", parameters.step, "; ", Rule::name,
           " needs a step below ", Rule::step_limit_formula, " = ", Rule::step_limit(limiting));
  }
}

template <class Rule, class T>
[[noreturn]] void refuse_bounds(const Batch<T>& batch, Index position) {
  BlockRun<T> run(batch);
  run.load(position, 1);
  const Block<T> block = run[0];
  const auto at = [&](std::string_view name, auto array) {
    return element_at(name, batch, array, position);
  };
  const std::string needs = message("; ", Rule::name, " needs ", Rule::bounds_formula);
  if (std::isnan(block.upper)) refuse(at("upper", batch.upper.per_block), "is nan", needs);
  if (!(block.lower <= block.upper) && block.lower == 0 && !batch.lower.per_block)
    refuse(at("upper", batch.upper.per_block), "is ", block.upper, ", and the lower bound is 0",
           needs);
  if (!(block.lower <= block.upper)) {
    refuse(at("lower", batch.lower.per_block), "is ", block.lower,
           ", and the upper bound there is ", block.upper, needs);
  }
  if (batch.center) {
    refuse(at("center", batch.center), "is ", block.center, ", outside its bounds [", block.lower,
           ", ", block.upper, "]", needs);
  }
  const std::string_view centre = Rule::signature().center ? ", and the center is 0" : "";
  if (block.lower > 0)
    refuse(at("lower", batch.lower.per_block), "is ", block.lower, needs, centre);
  refuse(at("upper", batch.upper.per_block), "is ", block.upper, needs, centre);
}

template <class Rule, class T>
void check_bounds(Cpu threads, const Batch<T>& batch) {
  const Index count =
      std::max({distinct_blocks(batch, batch.center), distinct_blocks(batch, batch.lower.per_block),
                distinct_blocks(batch, batch.upper.per_block)});
  const Index fault = first_fault(threads, count, task_blocks, [&](Index first, Index last) {
    BlockRun<T> run(batch);
    for (; first < last; first += BlockRun<T>::most_blocks) {
      const Index length = std::min(BlockRun<T>::most_blocks, last - first);
      run.load(first, length);
      const Index i =
          first_unsound<T>(0, length, [&](Index j) { return Rule::admits_bounds(run[j]); });
      if (i < length) return first + i;
    }
    return last;
  });
  if (fault < count) refuse_bounds<Rule>(batch, fault);
}

// The most that a problem's blocks can sum to, where masks may drop those with a negative upper
// bound. It stops early once that is clearly `enough`.
template <class Rule, class T>
double capacity_of(const Batch<T>& batch, BlockRun<T>& run, Extent extent, double enough) {
  const auto capacity = [&](Index i) { return Rule::share_at(run[i], larger(run[i].upper, 0)); };
  if (!batch.weights && !batch.lower.per_block && !batch.upper.per_block) {
    run.load(extent.first, 1);
    return static_cast<double>(extent.blocks) * capacity(0);
  }
  const double clearly = enough * (1 + 2 * BlockRun<T>::most_blocks * epsilon<T>);
  CompensatedSum<double> total;
  for (const bool exactly : {false, true}) {
    total = {};
    for (Index done = 0; done < extent.blocks; done += BlockRun<T>::most_blocks) {
      const Index length = std::min(BlockRun<T>::most_blocks, extent.blocks - done);
      run.load(extent.first + done, length);
      if (exactly) {
        for (Index i = 0; i < length; ++i) total.add(capacity(i));
      } else {
        T part = 0;
#pragma omp simd reduction(+ : part)
        for (Index i = 0; i < length; ++i) part += capacity(i);
        total.add(part);
      }
      if (total.total > clearly) return total.total;
    }
  }
  return total.total;
}

// The host does not read x, so a problem that falls short only by its masks gets a status instead.
template <class Rule, class T>
void check_capacity(Cpu threads, const Batch<T>& batch) {
  const auto is_own = [](auto array) { return array && !array.shared; };
  const bool alike = batch.offsets == nullptr && !is_own(batch.weights) &&
                     !is_own(batch.lower.per_block) && !is_own(batch.upper.per_block);
  const auto exact_capacity = [&](Index problem) {
    BlockRun<T> run(batch);
    return capacity_of<Rule>(batch, run, batch.extent(problem), infinity<double>);
  };
  const double common = alike && has_own_steps(batch) ? exact_capacity(0) : -1;
  const Index count = alike && !has_own_steps(batch) ? 1 : batch.problems;
  const Index grain = std::max<Index>(task_blocks / (batch.total_blocks() / batch.problems + 1), 1);
  const Index fault = first_fault(threads, count, grain, [&](Index first, Index last) {
    BlockRun<T> run(batch);
    for (; first < last; ++first) {
      const Extent extent = batch.extent(first);
      if (extent.blocks == 0) continue;
      // Caps that are meant to add up to the radius may each have been rounded down.
      const double enough = batch.parameters(first).step * (1 - 4 * double{epsilon<T>});
      if ((common < 0 ? capacity_of<Rule>(batch, run, extent, enough) : common) < enough) break;
    }
    return first;
  });
  if (fault == count) return;
  refuse(step_of<Rule>(batch, fault), "is ", batch.parameters(fault).step, ", but the upper bounds",
         alike ? "" : message(" of problem ", fault), " allow a sum of at most ",
         static_cast<T>(exact_capacity(fault)));
}

template <class Rule, class T>
void check_for_rule(const Backend& backend, const Batch<T>& batch) {
  const auto* cpu = std::get_if<Cpu>(&backend);
  const Cpu threads = cpu != nullptr ? *cpu : Cpu{};
  const bool on_host = !std::holds_alternative<Cuda>(backend);
  const auto can_read = [&](const auto&... arrays) { return on_host || (!arrays && ...); };

  if (can_read(batch.steps)) check_steps<Rule>(batch, Rule::parameter);
  if (on_host && batch.weights) check_weights<Rule>(threads, batch);
  if constexpr (requires { Rule::step_limit_formula; }) {
    if (can_read(batch.steps, batch.weights)) check_step_limit<Rule>(batch);
  }
  if constexpr (is_bounded<Rule>) {
    const auto &lower = batch.lower, &upper = batch.upper;
    if (!can_read(batch.center, lower.per_block, lower.single, upper.per_block, upper.single) ||
        batch.total_blocks() == 0) {
      return;
    }
    check_bounds<Rule>(threads, batch);
    if constexpr (requires { Rule::share_at(Block<T>{}, T{}); }) {
      if (can_read(batch.steps, batch.weights, batch.offsets) &&
          !Rule::is_inequality(batch.at_most)) {
        check_capacity<Rule>(threads, batch);
      }
    }
  }
}

}  // namespace

template <class T>
void check_values(const Backend& backend, const Batch<T>& batch) {
  const bool on_host = !std::holds_alternative<Cuda>(backend);
  if (batch.offsets != nullptr && on_host)
    check_offsets("offsets", batch.offsets, batch.problems, "blocks", batch.blocks);
  if (batch.problems == 0) return;
  if (batch.block_offsets != nullptr && on_host)
    check_offsets("block_offsets", batch.block_offsets, batch.blocks, "a problem's values",
                  batch.problem_values);
  if (has_rule(batch.kind))
    return with_rule(batch.kind,
                     [&](auto rule) { check_for_rule<decltype(rule)>(backend, batch); });
  if (on_host || !batch.steps)
    check_steps<RuleDefaults>(batch, operator_info(batch.kind).parameter);
  if (on_host && batch.weights) check_ranked_weights(batch);
}

template void check_values(const Backend&, const Batch<float>&);
template void check_values(const Backend&, const Batch<double>&);

}  // namespace batchprox::detail
