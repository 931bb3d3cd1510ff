#include "prox/arguments.hpp"

#include <algorithm>
#include <atomic>

#include "common/prox/any_rule.hpp"
#include "common/prox/policy.hpp"
#include "cpu/parallel.hpp"
#include "cpu/prox/simd.hpp"

namespace batchprox::detail {
namespace {

void check_offsets(const Shape& shape) {
  const View<const Index> offsets = shape.offsets;
  if (offsets[0] != 0) refuse("offsets[0] is ", offsets[0], "; it must be 0");
  for (Index i = 1; i <= shape.problems; ++i) {
    if (offsets[i] < offsets[i - 1]) {
      refuse("offsets[", i, "] is ", offsets[i], ", below the ", offsets[i - 1],
             " before it; offsets must not fall");
    }
  }
  if (offsets[shape.problems] != shape.blocks) {
    refuse("offsets[", shape.problems, "] is ", offsets[shape.problems],
           "; the last offset must be the number of blocks, ", shape.blocks);
  }
}

// The largest weight, or +∞ if one is faulty.
template <class T>
T heaviest_of(View<const T> weights) {
  return weights.empty() ? 0 : cpu::value_loops<T>().heaviest(weights.data(), weights.size());
}

// Per-problem weights can be as large as the data, so the threads share this pass.
template <class T>
T check_weights(Cpu backend, View<const T> weights) {
  std::atomic<T> heaviest = weights.empty() ? 1 : 0;
  cpu::parallel_for(
      backend, weights.size(), 4 * policy::cpu::task_values, [&](Index first, Index last) {
        const T mine = heaviest_of(weights.slice(first, last - first));
        for (T seen = heaviest; mine > seen && !heaviest.compare_exchange_weak(seen, mine);) {
        }
      });
  if (!is_finite(heaviest.load())) check_positive("weights", weights);
  return heaviest;
}

template <class T>
void check_step_limit(const Parameters<T>& parameters, const Shape& shape, T heaviest) {
  const AnyRule rule(parameters.kind);
  if (!rule.form().negated) return;
  const View<const T> steps = parameters.step.values;
  const bool own_weights = parameters.weights.size() == shape.total_blocks();
  for (Index problem = 0; problem < (steps.size() > 1 ? shape.problems : 1); ++problem) {
    const T step = steps.empty() ? parameters.step.value : steps[problem];
    const Equation<T> equation = rule.equation(step);
    if (is_within_step_limit(rule.form(), equation, heaviest)) continue;
    T limiting = heaviest;
    if (steps.size() > 1 && own_weights) {
      const Index first = shape.ragged() ? shape.offsets[problem] : problem * shape.blocks;
      const Index last = shape.ragged() ? shape.offsets[problem + 1] : first + shape.blocks;
      limiting = heaviest_of(parameters.weights.slice(first, last - first));
      if (is_within_step_limit(rule.form(), equation, limiting)) continue;
    }
    refuse(steps.size() > 1 ? message("step[", problem, "]") : "step", " is ", step, "; ",
           operator_info(parameters.kind).name,
           " needs a step below 1/(2 max weight) = ", 1 / (2 * limiting));
  }
}

}  // namespace

void check_shape(OperatorKind kind, const Shape& shape) {
  const OperatorInfo& info = operator_info(kind);
  if (shape.problems < 0) refuse("problems is ", shape.problems, "; it must not be negative");
  if (shape.blocks < 0) refuse("blocks is ", shape.blocks, "; it must not be negative");
  if (shape.dim < 1) refuse("dim is ", shape.dim, "; it must be at least 1");
  if (info.scalar_blocks && shape.dim != 1)
    refuse("dim is ", shape.dim, "; ", info.name, " needs dim 1");
  // Bytes of the widest type must be countable too.
  checked_product("the shape",
                  {shape.ragged() ? 1 : shape.problems, shape.blocks, shape.dim, sizeof(double)});
  checked_product("the shape", {shape.problems, sizeof(double)});
  if (shape.ragged())
    check_size("offsets", shape.offsets.size(), shape.problems + 1, "problems + 1");
}

bool check_shareable(std::string_view name, Index size, const Shape& shape, Index per_block,
                     std::string_view unit) {
  const Index whole = shape.total_blocks() * per_block;
  const Index one = shape.blocks * per_block;
  if (size == 0 || size == whole) return false;
  if (shape.ragged())
    refuse(name, " has ", size, " elements; it must have ", whole, " (one per ", unit,
           " of the ragged batch)");
  if (size != one) {
    refuse(name, " has ", size, " elements; it must have ", one, " (one per ", unit,
           ", shared) or ", whole, " (one per ", unit, " of every problem)");
  }
  return true;
}

bool check_per_problem(std::string_view name, Index size, const Shape& shape) {
  if (size > 1 && size != shape.problems) {
    refuse(name, " has ", size, " elements; it must have 1, or ", shape.problems,
           " (one per problem)");
  }
  return size == 1;
}

template <class T>
Batch<T> describe_batch(const Parameters<T>& parameters, const Shape& shape) {
  check_shape(parameters.kind, shape);
  const View<const T> steps = parameters.step.values;
  const View<const T> weights = parameters.weights;
  Batch<T> batch{};
  batch.kind = parameters.kind;
  batch.problems = shape.problems;
  batch.blocks = shape.blocks;
  batch.dim = shape.dim;
  batch.offsets = data_or_null(shape.offsets);
  batch.center.shared =
      check_shareable("center", parameters.center_size, shape, shape.dim, "value");
  batch.weights = {data_or_null(weights),
                   check_shareable("weights", weights.size(), shape, 1, "block")};
  batch.steps = {data_or_null(steps),
                 check_per_problem(operator_info(parameters.kind).parameter, steps.size(), shape)};
  batch.common_step = parameters.step.value;
  return batch;
}

template <class T>
void check_values(const Backend& backend, const Parameters<T>& parameters, const Shape& shape) {
  const std::string_view name = operator_info(parameters.kind).parameter;
  const bool on_host = !std::holds_alternative<Cuda>(backend);
  const bool scalar_step = parameters.step.values.empty();
  if (on_host && shape.ragged()) check_offsets(shape);
  if (shape.problems == 0) return;
  if (scalar_step && !is_positive_finite(parameters.step.value)) {
    refuse(name, " is ", parameters.step.value, "; it must be finite and positive");
  }
  if (on_host) {
    check_positive(name, parameters.step.values);
    const Cpu* cpu = std::get_if<Cpu>(&backend);
    check_step_limit(parameters, shape,
                     check_weights(cpu != nullptr ? *cpu : Cpu{}, parameters.weights));
  } else if (scalar_step && parameters.weights.empty()) {
    check_step_limit(parameters, shape, T{1});
  }
}

template Batch<float> describe_batch(const Parameters<float>&, const Shape&);
template Batch<double> describe_batch(const Parameters<double>&, const Shape&);
template void check_values(const Backend&, const Parameters<float>&, const Shape&);
template void check_values(const Backend&, const Parameters<double>&, const Shape&);

}  // namespace batchprox::detail
