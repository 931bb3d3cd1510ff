// The public prox calls: check, then hand to a back end.
#include "batchprox/prox.hpp"

#include "common/prox/any_rule.hpp"
#include "cpu/prox/prox.hpp"
#include "cuda/prox/prox.hpp"
#include "cuda/runtime.hpp"
#include "prox/arguments.hpp"
#include "prox/staged.hpp"
#include "prox/values.hpp"

namespace batchprox::detail {
namespace {

template <class T>
Batch<Real<T>> batch_of(const Backend& backend, const Operator<T>& op, const Shape& shape,
                        View<const T> x) {
  Batch<Real<T>> batch = describe_batch(operator_info(op.kind), op, shape, x.size());
  if (batch.block_offsets != nullptr) {
    if (x.size() != shape.problems * batch.problem_values || (shape.blocks == 0 && !x.empty()))
      refuse(Argument{"x"}, "has ", x.size(), " elements, which do not make ", shape.problems,
             " equal problems of ", shape.blocks, " blocks");
  } else if (!shape.strided()) {
    check_size("x", x.size(), shape.total_values(), "blocks of the batch × dim");
  } else if (std::holds_alternative<Staged>(backend)) {
    refuse(Argument{"strides"}, "do not apply to Staged, which moves contiguous chunks");
  } else if (x.size() < shape.span()) {
    refuse(Argument{"x"}, "has ", x.size(), " elements; its strides reach ", shape.span());
  }
  batch.x = x.data();
  return batch;
}

template <class T>
T* optional_array(std::string_view name, View<T> view, Index size, std::string_view rule) {
  if (!view.empty()) check_size(name, view.size(), size, rule);
  return data_or_null(view);
}

template <class T>
T* saved_array(View<T> saved, const Shape& shape) {
  return optional_array("saved", saved, shape.problems * saved_per_problem,
                        "saved_per_problem for each problem");
}

template <class T>
bool may_overflow(const Batch<T>& batch) {
  return !has_rule(batch.kind) ||
         with_rule(batch.kind, [](auto rule) { return rule.signature().may_grow; }) ||
         batch.center || (batch.storage != Storage::native && batch.weights);
}

template <class T>
void add_outputs(Batch<Real<T>>& batch, const OperatorInfo& info, const Shape& shape,
                 const ProxOptions<T>& options) {
  check_applies("dual", !options.dual.empty(), info, &OperatorInfo::dual);
  batch.dual = optional_array("dual", options.dual, shape.total_blocks(), "one per block");
  batch.threshold =
      optional_array("threshold", options.threshold, shape.problems, "one per problem");
  batch.index = optional_array("index", options.index, shape.problems, "one per problem");
  batch.value = optional_array("value", options.value, shape.problems, "one per problem");
  batch.status = optional_array("status", options.status, shape.problems, "one per problem");
  batch.saved = saved_array(options.saved, shape);
  batch.wants_more =
      batch.dual || batch.threshold || batch.index || batch.value || batch.status || batch.saved;
}

template <class T>
void check_prox_buffers(const Backend& backend, const OperatorInfo& info, const Operator<T>& op,
                        const Shape& shape, View<const T> x, View<T> y,
                        const ProxOptions<T>& options) {
  check_buffers(backend,
                {{"x", x},
                 {"y", y},
                 {info.parameter, op.step.values},
                 {"weights", op.weights},
                 {"center", op.center},
                 {"lower", op.lower.values},
                 {"upper", op.upper.values},
                 {"offsets", shape.offsets},
                 {"block_offsets", shape.block_offsets},
                 {"dual", options.dual},
                 {"threshold", options.threshold},
                 {"index", options.index},
                 {"value", options.value},
                 {"status", options.status},
                 {"saved", options.saved}},
                /*in_place=*/true);
}

// For any back end but Staged.
template <class T>
void dispatch(const Backend& backend, const Batch<T>& batch, Method method,
              const Derivative<T>* derivative) {
  if (batch.problems == 0) return;
  if (const auto* cpu = std::get_if<Cpu>(&backend))
    return cpu::prox(*cpu, batch, method, derivative);
  cuda::require_device();
  if constexpr (cuda::built) cuda::prox(std::get<Cuda>(backend), batch, method, derivative);
}

// Only which arrays there are matters, so a query for part of a batch may pass them whole.
template <class T>
std::size_t workspace_size(const Operator<T>& op, const Shape& shape, Method method,
                           bool derivative) {
  Batch<Real<T>> batch = describe_shape<Real<T>>(operator_info(op.kind), shape);
  check_method(method, operator_info(op.kind), op.at_most);
  batch.storage = storage_of<T>;
  batch.weights.data = data_or_null(op.weights);
  batch.center.data = data_or_null(op.center);
  if (op.lower.values.size() > 1) batch.lower.per_block.data = op.lower.values.data();
  if (op.upper.values.size() > 1) batch.upper.per_block.data = op.upper.values.data();
  cuda::require_device();
  if constexpr (cuda::built) {
    if (batch.problems > 0) return cuda::workspace_size(batch, method, derivative);
  }
  return 0;
}

}  // namespace

template <class T>
void ProxEntry<T>::prox(const Backend& backend, const Operator<T>& op, const Shape& shape,
                        View<const T> x, View<T> y, const ProxOptions<T>& options) {
  Batch<Real<T>> batch = batch_of(backend, op, shape, x);
  check_size("y", y.size(), x.size(), "as x has");
  const OperatorInfo& info = operator_info(op.kind);
  check_method(options.method, info, op.at_most);
  batch.y = y.data();
  add_outputs(batch, info, shape, options);
  batch.watch_overflow = batch.status != nullptr && may_overflow(batch);
  check_prox_buffers(backend, info, op, shape, x, y, options);
  check_values(backend, batch);
  if (const auto* staged = std::get_if<Staged>(&backend))
    return StagedProx<T>::prox(*staged, op, shape, x, y, options);
  dispatch<Real<T>>(backend, batch, options.method, nullptr);
}

template <class T>
void ProxEntry<T>::jvp(const Backend& backend, const Operator<T>& op, const Shape& shape,
                       View<const T> x, const Tangents<T>& tangents, View<T> dy,
                       View<const Real<T>> saved) {
  const Batch<Real<T>> batch = batch_of(backend, op, shape, x);
  check_size("dy", dy.size(), x.size(), "as x has");
  const OperatorInfo& info = operator_info(op.kind);
  check_applies("tangents.weights", !tangents.weights.empty(), info, &OperatorInfo::weights);
  check_applies("tangents.lower", !tangents.lower.empty(), info, &OperatorInfo::lower);
  check_applies("tangents.upper", !tangents.upper.empty(), info, &OperatorInfo::upper);
  Derivative<Real<T>> derivative{};
  derivative.saved = saved_array(saved, shape);
  derivative.direction = optional_array("tangents.x", tangents.x, x.size(), "as x has");
  derivative.response = dy.data();
  derivative.step_tangent = {data_or_null(tangents.step),
                             check_per_problem("tangents.step", tangents.step.size(), shape)};
  derivative.weight_tangent = block_array("tangents.weights", tangents.weights, shape);
  derivative.lower_tangent = block_array("tangents.lower", tangents.lower, shape);
  derivative.upper_tangent = block_array("tangents.upper", tangents.upper, shape);
  check_buffers(backend,
                {{"tangents.x", tangents.x},
                 {"dy", dy},
                 {"x", x},
                 {info.parameter, op.step.values},
                 {"weights", op.weights},
                 {"center", op.center},
                 {"lower", op.lower.values},
                 {"upper", op.upper.values},
                 {"offsets", shape.offsets},
                 {"block_offsets", shape.block_offsets},
                 {"tangents.step", tangents.step},
                 {"tangents.weights", tangents.weights},
                 {"tangents.lower", tangents.lower},
                 {"tangents.upper", tangents.upper},
                 {"saved", saved}},
                /*in_place=*/true);
  check_values(backend, batch);
  if (const auto* staged = std::get_if<Staged>(&backend))
    return StagedProx<T>::jvp(*staged, op, shape, x, tangents, dy, saved);
  dispatch(backend, batch, Method::newton, &derivative);
}

template <class T>
void ProxEntry<T>::vjp(const Backend& backend, const Operator<T>& op, const Shape& shape,
                       View<const T> x, View<const T> cotangent, const Gradients<T>& gradients,
                       View<const Real<T>> saved) {
  const Batch<Real<T>> batch = batch_of(backend, op, shape, x);
  check_size("cotangent", cotangent.size(), x.size(), "as x has");
  const OperatorInfo& info = operator_info(op.kind);
  check_applies("gradients.weights", !gradients.weights.empty(), info, &OperatorInfo::weights);
  check_applies("gradients.lower", !gradients.lower.empty(), info, &OperatorInfo::lower);
  check_applies("gradients.upper", !gradients.upper.empty(), info, &OperatorInfo::upper);
  Derivative<Real<T>> derivative{};
  derivative.saved = saved_array(saved, shape);
  derivative.direction = cotangent.data();
  derivative.response = optional_array("gradients.x", gradients.x, x.size(), "as x has");
  derivative.step_gradient =
      optional_array("gradients.step", gradients.step, shape.problems, "one per problem");
  derivative.weight_gradient =
      optional_array("gradients.weights", gradients.weights, shape.total_blocks(), "one per block");
  derivative.lower_gradient =
      optional_array("gradients.lower", gradients.lower, shape.total_blocks(), "one per block");
  derivative.upper_gradient =
      optional_array("gradients.upper", gradients.upper, shape.total_blocks(), "one per block");
  check_buffers(backend,
                {{"cotangent", cotangent},
                 {"gradients.x", gradients.x},
                 {"x", x},
                 {info.parameter, op.step.values},
                 {"weights", op.weights},
                 {"center", op.center},
                 {"lower", op.lower.values},
                 {"upper", op.upper.values},
                 {"offsets", shape.offsets},
                 {"block_offsets", shape.block_offsets},
                 {"gradients.step", gradients.step},
                 {"gradients.weights", gradients.weights},
                 {"gradients.lower", gradients.lower},
                 {"gradients.upper", gradients.upper},
                 {"saved", saved}},
                /*in_place=*/true);
  check_values(backend, batch);
  if (const auto* staged = std::get_if<Staged>(&backend))
    return StagedProx<T>::vjp(*staged, op, shape, x, cotangent, gradients, saved);
  dispatch(backend, batch, Method::newton, &derivative);
}

template <class T>
std::size_t ProxEntry<T>::prox_workspace(const Operator<T>& op, const Shape& shape, Method method) {
  return workspace_size(op, shape, method, false);
}

template <class T>
std::size_t ProxEntry<T>::derivative_workspace(const Operator<T>& op, const Shape& shape) {
  return workspace_size(op, shape, Method::newton, true);
}

template <class T>
Batch<T> gpu::describe_iterated(const Cuda* backend, const OperatorInfo& info,
                                const Operator<T>& op, const Shape& shape,
                                const ProxOptions<T>& options) {
  if (shape.strided())
    refuse(Argument{"strides"}, "do not apply to device_prox, where an iterator does their work");
  if (!shape.block_offsets.empty())
    refuse(Argument{"block_offsets"}, "does not apply to device_prox");
  Batch<T> batch = describe_batch(info, op, shape, shape.total_values());
  add_outputs(batch, info, shape, options);
  cuda::require_device();
  if (backend != nullptr) check_prox_buffers<T>(*backend, info, op, shape, {}, {}, options);
  return batch;
}

template Batch<float> gpu::describe_iterated(const Cuda*, const OperatorInfo&,
                                             const Operator<float>&, const Shape&,
                                             const ProxOptions<float>&);
template Batch<double> gpu::describe_iterated(const Cuda*, const OperatorInfo&,
                                              const Operator<double>&, const Shape&,
                                              const ProxOptions<double>&);
template struct ProxEntry<float>;
template struct ProxEntry<double>;
template struct ProxEntry<Float16>;
template struct ProxEntry<BFloat16>;

}  // namespace batchprox::detail
