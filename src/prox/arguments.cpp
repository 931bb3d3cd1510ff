#include "prox/arguments.hpp"

#include <algorithm>
#include <array>
#include <limits>

#include "common/prox/any_rule.hpp"

namespace batchprox::detail {
namespace {

void check_shape(const OperatorInfo& info, const Shape& shape) {
  if (shape.problems < 0)
    refuse(Argument{"problems"}, "is ", shape.problems, "; it must not be negative");
  if (shape.blocks < 0)
    refuse(Argument{"blocks"}, "is ", shape.blocks, "; it must not be negative");
  if (shape.dim < 1) refuse(Argument{"dim"}, "is ", shape.dim, "; it must be at least 1");
  if (info.scalar_blocks && shape.dim != 1)
    refuse(Argument{"dim"}, "is ", shape.dim, "; ", info.name, " needs dim 1");
  // Bytes of the widest type must be countable too.
  checked_product("the shape",
                  {shape.ragged() ? 1 : shape.problems, shape.blocks, shape.dim, sizeof(double)});
  checked_product("the shape", {shape.problems, saved_per_problem, sizeof(double)});
  if (!has_rule(info.kind) && info.weights && shape.blocks > std::numeric_limits<int>::max())
    refuse(Argument{"blocks"}, "is ", shape.blocks, "; ", info.name, " ranks fewer than 2^31");
  if (!shape.block_offsets.empty()) {
    const Argument name{"block_offsets"};
    if (info.scalar_blocks) refuse(name, "does not apply to ", info.name);
    if (shape.ragged()) refuse(name, "cannot be given with offsets");
    if (shape.strided()) refuse(name, "cannot be given with strides");
    if (shape.dim != 1)
      refuse(Argument{"dim"}, "is ", shape.dim, "; with block_offsets it must be 1");
    check_size(name.name, shape.block_offsets.size(), shape.blocks + 1, "blocks + 1");
  }
  if (shape.ragged())
    check_size("offsets", shape.offsets.size(), shape.problems + 1, "problems + 1");
}

struct Axis {
  std::string_view name;
  Index extent;
  Index stride;
};

// Each stride must step over all that the smaller ones span, as those of a sliced array do.
void check_axes(std::array<Axis, 4> axes) {
  std::ranges::sort(axes, {}, &Axis::stride);
  Index span = 1;
  for (const auto& [name, extent, stride] : axes) {
    if (extent == 1) continue;
    if (stride < 0) refuse(Argument{name}, "is ", stride, "; it must not be negative");
    if (stride < span) {
      refuse(Argument{name}, "is ", stride, ", so values would overlap; it must be at least ",
             span);
    }
    checked_product("the shape with its strides", {extent, stride, sizeof(double)});
    span += (extent - 1) * stride;
  }
}

// Fills in the strides, with those of a contiguous batch where the extent is 1.
template <class T>
void describe_strides(const Shape& shape, Batch<T>& batch) {
  const Index values = shape.ragged() ? 0 : shape.blocks * shape.dim;
  batch.strides = {values, shape.dim, 1, 0, std::max<Index>(shape.problems, 1)};
  if (!shape.strided()) return;
  if (shape.ragged()) refuse(Argument{"strides"}, "cannot be given with offsets");
  if (shape.total_values() == 0) return;
  Strides given = shape.strides;
  if (given.run_problems == 0 && given.run == 0) given.run_problems = shape.problems;
  if (given.run_problems <= 0 || shape.problems % given.run_problems != 0) {
    refuse(Argument{"strides.run_problems"}, "is ", given.run_problems, "; it must divide the ",
           shape.problems, " problems");
  }
  const Index runs = shape.problems / given.run_problems;
  check_axes({{{"strides.run", runs, given.run},
               {"strides.problem", given.run_problems, given.problem},
               {"strides.block", shape.blocks, given.block},
               {"strides.value", shape.dim, given.value}}});

  Strides& strides = batch.strides;
  if (shape.dim > 1) strides.value = given.value;
  if (shape.blocks > 1) strides.block = given.block;
  if (shape.problems > 1) strides.problem = given.run_problems > 1 ? given.problem : given.run;
  const bool has_runs =
      runs > 1 && given.run != given.run_problems * strides.problem && given.run_problems > 1;
  if (has_runs) {
    strides.run = given.run;
    strides.run_problems = given.run_problems;
  }
  batch.strided =
      has_runs || strides.problem != values || strides.block != shape.dim || strides.value != 1;
}

template <class Stored>
Rounding rounding_for(const OperatorInfo& info, bool at_most) {
  if (storage_of<Stored> == Storage::native) return Rounding::nearest;
  if (info.ball || (at_most && !info.upper)) return Rounding::to_center;
  if (info.upper) return at_most ? Rounding::down : Rounding::within_bounds;
  return Rounding::nearest;
}

template <class T>
Bound<T> describe_bound(std::string_view name, const PerBlock<T>& bound, double absent,
                        const Shape& shape) {
  if (bound.values.size() == 1) return {.per_block = {}, .single = bound.values.data()};
  return {.per_block = block_array(name, bound.values, shape),
          .number = bound.value.value_or(static_cast<T>(absent))};
}

}  // namespace

bool check_shareable(std::string_view name, Index size, const Shape& shape, Index per_block,
                     std::string_view unit) {
  const Index whole = shape.total_blocks() * per_block;
  const Index one = shape.blocks * per_block;
  if (size == 0 || size == whole) return false;
  if (shape.ragged()) {
    refuse(Argument{name}, "has ", size, " elements; it must have ", whole, " (one per ", unit,
           " of the ragged batch)");
  }
  if (size != one) {
    refuse(Argument{name}, "has ", size, " elements; it must have ", one, " (one per ", unit,
           ", shared) or ", whole, " (one per ", unit, " of every problem)");
  }
  return true;
}

bool check_per_problem(std::string_view name, Index size, const Shape& shape) {
  if (size > 1 && size != shape.problems) {
    refuse(Argument{name}, "has ", size, " elements; it must have 1, or ", shape.problems,
           " (one per problem)");
  }
  return size == 1;
}

template <class T>
Batch<T> describe_shape(const OperatorInfo& info, const Shape& shape) {
  check_shape(info, shape);
  Batch<T> batch{};
  batch.kind = info.kind;
  batch.problems = shape.problems;
  batch.blocks = shape.blocks;
  batch.dim = shape.dim;
  batch.offsets = data_or_null(shape.offsets);
  batch.block_offsets = data_or_null(shape.block_offsets);
  describe_strides(shape, batch);
  return batch;
}

template <class Stored>
Batch<Real<Stored>> describe_batch(const OperatorInfo& info, const Operator<Stored>& op,
                                   const Shape& shape, Index x_size) {
  Batch<Real<Stored>> batch = describe_shape<Real<Stored>>(info, shape);
  check_applies("weights", !op.weights.empty(), info, &OperatorInfo::weights);
  check_applies("center", !op.center.empty(), info, &OperatorInfo::center);
  check_applies("lower", !op.lower.empty(), info, &OperatorInfo::lower);
  check_applies("upper", !op.upper.empty(), info, &OperatorInfo::upper);
  check_applies("at_most", op.at_most, info, &OperatorInfo::at_most);
  check_applies("masked_as_zeros", op.masked_as_zeros, info, &OperatorInfo::masks);

  batch.storage = storage_of<Stored>;
  batch.rounding = rounding_for<Stored>(info, op.at_most);
  const bool is_unequal = batch.block_offsets != nullptr;
  batch.problem_values = is_unequal ? x_size / std::max<Index>(shape.problems, 1) : 0;
  if (const Index size = op.center.size(); size > 0) {
    const bool shared = shape.strided() || is_unequal
                            ? size != x_size
                            : check_shareable("center", size, shape, shape.dim, "value");
    if (shared) {
      check_size("center", size, is_unequal ? batch.problem_values : shape.blocks * shape.dim,
                 "one problem's values, or else as x has");
    }
    batch.center = {op.center.data(), shared};
  }
  batch.weights = block_array("weights", op.weights, shape);
  if (!op.step.values.empty()) {
    batch.steps = {op.step.values.data(),
                   check_per_problem(info.parameter, op.step.values.size(), shape)};
  }
  batch.common_step = op.step.value;
  batch.lower = describe_bound("lower", op.lower, info.default_lower, shape);
  batch.upper = describe_bound("upper", op.upper, info.default_upper, shape);
  const bool is_zero = op.lower.values.empty() && batch.lower.number == 0;
  batch.has_lower = info.lower && !info.ball && !is_zero;
  batch.at_most = op.at_most;
  batch.masked_as_zeros = op.masked_as_zeros;
  return batch;
}

template Batch<float> describe_shape(const OperatorInfo&, const Shape&);
template Batch<double> describe_shape(const OperatorInfo&, const Shape&);
template Batch<float> describe_batch(const OperatorInfo&, const Operator<float>&, const Shape&,
                                     Index);
template Batch<double> describe_batch(const OperatorInfo&, const Operator<double>&, const Shape&,
                                      Index);
template Batch<float> describe_batch(const OperatorInfo&, const Operator<Float16>&, const Shape&,
                                     Index);
template Batch<float> describe_batch(const OperatorInfo&, const Operator<BFloat16>&, const Shape&,
                                     Index);

}  // namespace batchprox::detail
