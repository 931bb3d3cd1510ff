// The public prox calls: check, then hand to a back end.
#include "batchprox/prox.hpp"

#include "common/prox/any_rule.hpp"
#include "cpu/prox/prox.hpp"
#include "cuda/prox/prox.hpp"
#include "cuda/runtime.hpp"
#include "prox/arguments.hpp"
#include "prox/staged.hpp"

namespace batchprox::detail {
namespace {

template <class T>
Parameters<Real<T>> parameters_of(const Operator<T>& op) {
  return {op.kind, op.step, op.weights, op.center.size()};
}

template <class T>
Batch<Real<T>> batch_of(const Operator<T>& op, const Shape& shape, View<const T> x) {
  Batch<Real<T>> batch = describe_batch(parameters_of(op), shape);
  check_size("x", x.size(), shape.total_values(), "blocks of the batch × dim");
  batch.storage = storage_of<T>;
  batch.x = x.data();
  batch.center.data = data_or_null(op.center);
  return batch;
}

template <class T>
T* optional_array(std::string_view name, View<T> view, Index size, std::string_view rule) {
  if (!view.empty()) check_size(name, view.size(), size, rule);
  return data_or_null(view);
}

template <class T>
bool may_overflow(const Batch<T>& batch) {
  const Form form = AnyRule(batch.kind).form();
  return form.negated || form.signed_scalars || batch.center ||
         (batch.storage != Storage::native && batch.weights);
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

template <class T>
std::size_t workspace_size(const Batch<T>& batch, Method method, bool derivative) {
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
  Batch<Real<T>> batch = batch_of(op, shape, x);
  check_size("y", y.size(), x.size(), "as x has");
  batch.y = y.data();
  batch.dual = optional_array("dual", options.dual, shape.total_blocks(), "one per block");
  batch.threshold =
      optional_array("threshold", options.threshold, shape.problems, "one per problem");
  batch.index = optional_array("index", options.index, shape.problems, "one per problem");
  batch.value = optional_array("value", options.value, shape.problems, "one per problem");
  batch.status = optional_array("status", options.status, shape.problems, "one per problem");
  batch.wants_more = batch.dual || batch.threshold || batch.index || batch.value || batch.status;
  batch.watch_overflow = batch.status != nullptr && may_overflow(batch);
  check_buffers(backend,
                {{"x", x},
                 {"y", y},
                 {"step", op.step.values},
                 {"weights", op.weights},
                 {"center", op.center},
                 {"offsets", shape.offsets},
                 {"dual", options.dual},
                 {"threshold", options.threshold},
                 {"index", options.index},
                 {"value", options.value},
                 {"status", options.status}},
                /*in_place=*/true);
  check_values(backend, parameters_of(op), shape);
  if (const auto* staged = std::get_if<Staged>(&backend))
    return StagedProx<T>::prox(*staged, op, shape, x, y, options);
  dispatch<Real<T>>(backend, batch, options.method, nullptr);
}

template <class T>
void ProxEntry<T>::jvp(const Backend& backend, const Operator<T>& op, const Shape& shape,
                       View<const T> x, const Tangents<T>& tangents, View<T> dy) {
  const Batch<Real<T>> batch = batch_of(op, shape, x);
  check_size("dy", dy.size(), x.size(), "as x has");
  Derivative<Real<T>> derivative{};
  derivative.direction = optional_array("tangents.x", tangents.x, x.size(), "as x has");
  derivative.response = dy.data();
  derivative.step_tangent = {data_or_null(tangents.step),
                             check_per_problem("tangents.step", tangents.step.size(), shape)};
  derivative.weight_tangent = {
      data_or_null(tangents.weights),
      check_shareable("tangents.weights", tangents.weights.size(), shape, 1, "block")};
  check_buffers(backend,
                {{"tangents.x", tangents.x},
                 {"dy", dy},
                 {"x", x},
                 {"step", op.step.values},
                 {"weights", op.weights},
                 {"center", op.center},
                 {"offsets", shape.offsets},
                 {"tangents.step", tangents.step},
                 {"tangents.weights", tangents.weights}},
                /*in_place=*/true);
  check_values(backend, parameters_of(op), shape);
  if (const auto* staged = std::get_if<Staged>(&backend))
    return StagedProx<T>::jvp(*staged, op, shape, x, tangents, dy);
  dispatch(backend, batch, Method::newton, &derivative);
}

template <class T>
void ProxEntry<T>::vjp(const Backend& backend, const Operator<T>& op, const Shape& shape,
                       View<const T> x, View<const T> cotangent, const Gradients<T>& gradients) {
  const Batch<Real<T>> batch = batch_of(op, shape, x);
  check_size("cotangent", cotangent.size(), x.size(), "as x has");
  Derivative<Real<T>> derivative{};
  derivative.direction = cotangent.data();
  derivative.response = optional_array("gradients.x", gradients.x, x.size(), "as x has");
  derivative.step_gradient =
      optional_array("gradients.step", gradients.step, shape.problems, "one per problem");
  derivative.weight_gradient =
      optional_array("gradients.weights", gradients.weights, shape.total_blocks(), "one per block");
  check_buffers(backend,
                {{"cotangent", cotangent},
                 {"gradients.x", gradients.x},
                 {"x", x},
                 {"step", op.step.values},
                 {"weights", op.weights},
                 {"center", op.center},
                 {"offsets", shape.offsets},
                 {"gradients.step", gradients.step},
                 {"gradients.weights", gradients.weights}},
                /*in_place=*/true);
  check_values(backend, parameters_of(op), shape);
  if (const auto* staged = std::get_if<Staged>(&backend))
    return StagedProx<T>::vjp(*staged, op, shape, x, cotangent, gradients);
  dispatch(backend, batch, Method::newton, &derivative);
}

template <class T>
std::size_t ProxEntry<T>::prox_workspace(const Operator<T>& op, const Shape& shape, Method method) {
  // Only whether there are weights matters, so a query for part of a batch may pass them whole.
  Batch<Real<T>> batch = describe_batch<Real<T>>({op.kind, {}, {}, 0}, shape);
  batch.weights.data = data_or_null(op.weights);
  return workspace_size(batch, method, false);
}

template <class T>
std::size_t ProxEntry<T>::derivative_workspace(const Shape& shape) {
  return workspace_size(describe_batch<Real<T>>({OperatorKind::sq_l2inf, {}, {}, 0}, shape),
                        Method::newton, true);
}

template struct ProxEntry<float>;
template struct ProxEntry<double>;
template struct ProxEntry<Float16>;
template struct ProxEntry<BFloat16>;

}  // namespace batchprox::detail
