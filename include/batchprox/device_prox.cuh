// The library's own kernels, for any rule and any iterators. What the input iterator computes and
// what the output iterator does cost no further pass over memory.
//
//   auto stepped = thrust::make_transform_iterator(thrust::make_zip_iterator(x, gradient),
//   Descend{rate}); batchprox::device_prox(batchprox::Cuda{stream},
//   batchprox::rules::Simplex{}, 1.0F, shape, stepped, x);
#pragma once

#include "batchprox/detail/gpu/dispatch.cuh"
#include "batchprox/detail/info.hpp"

namespace batchprox {

/// The optional arguments of `device_prox`, which mean what they do in `Operator` and
/// `ProxOptions`. Every array is contiguous, and lies in device memory.
template <class T>
struct DeviceProxOptions {
  View<const T> weights = {};
  View<const T> center = {};
  PerBlock<T> lower = {};
  PerBlock<T> upper = {};
  bool at_most = false;
  bool masked_as_zeros = false;

  View<T> dual = {};
  View<T> threshold = {};
  View<Index> index = {};
  View<T> value = {};
  View<Status> status = {};
};

namespace detail {

// The type of a step, or of the elements of an array of steps.
template <class Step>
struct StepType {
  using type = Step;
};
template <class Step>
  requires requires(const Step& steps) { steps.data(); }
struct StepType<Step> {
  using type = std::remove_cvref_t<decltype(*raw_pointer(std::declval<const Step&>().data()))>;
};

template <class Rule, class T, class In, class Out>
auto device_call(Rule rule, PerProblem<T> step, const Shape& shape, In in, Out out,
                 const DeviceProxOptions<T>& options, const Cuda* backend) {
  static_assert(std::is_same_v<T, float> || std::is_same_v<T, double>,
                "the step must be a float or a double, or an array of either");
  const Operator<T> op{{},
                       step,
                       options.weights,
                       options.center,
                       options.lower,
                       options.upper,
                       options.at_most,
                       options.masked_as_zeros};
  const ProxOptions<T> outputs{Method::automatic, options.dual,  options.threshold,
                               options.index,     options.value, options.status};
  gpu::Task<T> task{gpu::describe_iterated(backend, info_of<Rule>(), op, shape, outputs)};
  // Weights can only lower the limit on a step, and the kernels see to that.
  const T heaviest = options.weights.empty() ? 1 : 0;
  if (step.values.empty() && !rule.admits_step(task.batch.parameters(0), heaviest))
    throw InvalidArgument(
        Rule::parameter, -1,
        "is " + std::to_string(step.value) + ", which " + Rule::name + " does not admit");
  task.batch.watch_overflow = task.batch.status != nullptr;
  task.bounded = is_bounded<Rule>;
  task.iterates = true;
  return gpu::Call<T, Rule, gpu::Iterators<In, Out>>{task, rule, {in, out}};
}

}  // namespace detail

/// Writes the result of `rule` for the values `in[i]` to `out[i]`, where i counts values as a
/// contiguous batch does. `step` is a float or a double, which is then the type of the arithmetic,
/// or a device array with one for each problem. The shape may have offsets, and no strides.
///
/// `in[i]` may be read more than once. `out[i]` is written once, after the last reading of `in[i]`,
/// so it may change what that reads. The stream and the workspace are as for `prox`.
template <class Rule, class Step, class In, class Out,
          class T = typename detail::StepType<Step>::type>
void device_prox(const Cuda& backend, Rule rule, const Step& step, const Shape& shape, In in,
                 Out out, const std::type_identity_t<DeviceProxOptions<T>>& options = {}) {
  using namespace detail::gpu;
  const auto call = detail::device_call<Rule, T>(rule, step, shape, in, out, options, &backend);
  if (shape.problems > 0) run(backend, call, searching(call), limits());
}

/// The bytes of `Cuda::workspace` that the same call of `device_prox` needs, whatever the data.
template <class Rule, class Step, class In, class Out,
          class T = typename detail::StepType<Step>::type>
[[nodiscard]] std::size_t device_prox_workspace_size(
    Rule rule, const Step& step, const Shape& shape, In in, Out out,
    const std::type_identity_t<DeviceProxOptions<T>>& options = {}) {
  using namespace detail::gpu;
  const auto call = detail::device_call<Rule, T>(rule, step, shape, in, out, options, nullptr);
  return shape.problems > 0 ? workspace_size(call, searching(call), limits()) : 0;
}

}  // namespace batchprox
