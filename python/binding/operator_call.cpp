#include "operator_call.hpp"

namespace batchprox::python {
namespace {

// Converts to a view of any type, so that a field's type decides how a named array is read.
struct NamedArray {
  const OperatorCall& call;
  const char* name;

  template <class T>
  operator View<T>() const {
    const View<std::byte> bytes = call.array(name, !std::is_const_v<T>);
    return {reinterpret_cast<T*>(bytes.data()), bytes.size() / Index{sizeof(T)}};
  }
};

template <class T>
Operator<T> operator_of(const OperatorCall& call) {
  using Reals = View<const Real<T>>;
  Operator<T> op{.kind = call.kind,
                 .step = call.step,
                 .weights = NamedArray{call, "weights"},
                 .center = NamedArray{call, "center"}};
  if (call.lower) op.lower = *call.lower;
  if (call.upper) op.upper = *call.upper;
  if (const Reals steps = NamedArray{call, "step"}; !steps.empty()) op.step = steps;
  if (const Reals lower = NamedArray{call, "lower"}; !lower.empty()) op.lower = lower;
  if (const Reals upper = NamedArray{call, "upper"}; !upper.empty()) op.upper = upper;
  op.at_most = call.at_most;
  op.masked_as_zeros = call.masked_as_zeros;
  return op;
}

// For Tangents and Gradients.
template <class Changes>
Changes changes_of(const OperatorCall& call) {
  return {.x = NamedArray{call, "dx"},
          .step = NamedArray{call, "dstep"},
          .weights = NamedArray{call, "dweights"},
          .lower = NamedArray{call, "dlower"},
          .upper = NamedArray{call, "dupper"}};
}

template <class T>
std::function<void(const Backend&)> work_of(const OperatorCall& call, const Operator<T>& op,
                                            const Shape& shape) {
  const View<const T> x = NamedArray{call, "x"};
  if (call.product == Product::prox) {
    const View<T> y = NamedArray{call, "y"};
    const ProxOptions<T> options{.method = call.method,
                                 .dual = NamedArray{call, "dual"},
                                 .threshold = NamedArray{call, "threshold"},
                                 .index = NamedArray{call, "index"},
                                 .value = NamedArray{call, "value"},
                                 .status = NamedArray{call, "status"},
                                 .saved = NamedArray{call, "saved"}};
    return [=](const Backend& backend) { prox(backend, op, shape, x, y, options); };
  }
  const View<const Real<T>> saved = NamedArray{call, "saved"};
  if (call.product == Product::jvp) {
    const auto tangents = changes_of<Tangents<T>>(call);
    const View<T> dy = NamedArray{call, "dy"};
    return [=](const Backend& backend) { prox_jvp(backend, op, shape, x, tangents, dy, saved); };
  }
  const auto gradients = changes_of<Gradients<T>>(call);
  const View<const T> dy = NamedArray{call, "dy"};
  return [=](const Backend& backend) { prox_vjp(backend, op, shape, x, dy, gradients, saved); };
}

template <class T>
std::function<void(const Backend&)> bind_as(const OperatorCall& call) {
  const Operator<T> op = operator_of<T>(call);
  const Shape shape{call.problems, call.blocks, call.dim, NamedArray{call, "offsets"}};
  auto work = work_of(call, op, shape);
  if (!call.allocate) return work;
  return [&call, op, shape, work = std::move(work)](Backend backend) {
    const std::size_t bytes = call.product == Product::prox
                                  ? prox_workspace_size(op, shape, call.method)
                                  : derivative_workspace_size(op, shape);
    if (bytes > 0) std::get<Cuda>(backend).workspace = call.allocate(bytes);
    work(backend);
  };
}

}  // namespace

std::function<void(const Backend&)> OperatorCall::bind() const {
  if (element == Element::float16) return bind_as<Float16>(*this);
  if (element == Element::bfloat16) return bind_as<BFloat16>(*this);
  return element == Element::float32 ? bind_as<float>(*this) : bind_as<double>(*this);
}

}  // namespace batchprox::python
