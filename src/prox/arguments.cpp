#include "prox/arguments.hpp"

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
  if (shape.ragged())
    check_size("offsets", shape.offsets.size(), shape.problems + 1, "problems + 1");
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
Batch<T> describe_shape(OperatorKind kind, const Shape& shape) {
  check_shape(operator_info(kind), shape);
  Batch<T> batch{};
  batch.kind = kind;
  batch.problems = shape.problems;
  batch.blocks = shape.blocks;
  batch.dim = shape.dim;
  batch.offsets = data_or_null(shape.offsets);
  return batch;
}

template <class Stored>
Batch<Real<Stored>> describe_batch(const Operator<Stored>& op, const Shape& shape) {
  Batch<Real<Stored>> batch = describe_shape<Real<Stored>>(op.kind, shape);
  const OperatorInfo& info = operator_info(op.kind);
  check_applies("weights", !op.weights.empty(), info, &OperatorInfo::weights);
  check_applies("center", !op.center.empty(), info, &OperatorInfo::center);
  check_applies("lower", !op.lower.empty(), info, &OperatorInfo::lower);
  check_applies("upper", !op.upper.empty(), info, &OperatorInfo::upper);
  check_applies("at_most", op.at_most, info, &OperatorInfo::at_most);
  check_applies("masked_as_zeros", op.masked_as_zeros, info, &OperatorInfo::masks);

  batch.storage = storage_of<Stored>;
  if (!op.center.empty()) {
    batch.center = {op.center.data(),
                    check_shareable("center", op.center.size(), shape, shape.dim, "value")};
  }
  batch.weights = block_array("weights", op.weights, shape);
  if (!op.step.values.empty()) {
    batch.steps = {op.step.values.data(),
                   check_per_problem(info.parameter, op.step.values.size(), shape)};
  }
  batch.common_step = op.step.value;
  batch.lower = describe_bound("lower", op.lower, info.default_lower, shape);
  batch.upper = describe_bound("upper", op.upper, info.default_upper, shape);
  batch.at_most = op.at_most;
  batch.masked_as_zeros = op.masked_as_zeros;
  return batch;
}

template Batch<float> describe_shape(OperatorKind, const Shape&);
template Batch<double> describe_shape(OperatorKind, const Shape&);
template Batch<float> describe_batch(const Operator<float>&, const Shape&);
template Batch<double> describe_batch(const Operator<double>&, const Shape&);
template Batch<float> describe_batch(const Operator<Float16>&, const Shape&);
template Batch<float> describe_batch(const Operator<BFloat16>&, const Shape&);

}  // namespace batchprox::detail
