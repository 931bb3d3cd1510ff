#include "operator_call.hpp"

#include <algorithm>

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
  const View<const Index> block_offsets = NamedArray{call, "block_offsets"};
  const Shape shape{.problems = call.problems,
                    .blocks = block_offsets.empty() ? call.blocks : block_offsets.size() - 1,
                    .dim = call.dim,
                    .offsets = NamedArray{call, "offsets"},
                    .strides = call.strides,
                    .block_offsets = block_offsets};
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

// Evenly spaced positions, along one axis or several that follow each other.
struct Run {
  Index extent = 1;
  Index step = 0;
};

std::vector<Run> runs_of(const std::vector<Index>& extents, const std::vector<Index>& steps,
                         Index first, Index last) {
  std::vector<Run> runs;
  for (Index axis = first; axis < last; ++axis) {
    if (extents[axis] == 1) continue;
    if (!runs.empty() && runs.back().step == extents[axis] * steps[axis]) {
      runs.back() = {runs.back().extent * extents[axis], steps[axis]};
    } else {
      runs.push_back({extents[axis], steps[axis]});
    }
  }
  return runs;
}

}  // namespace

std::optional<Strides> strides_for(const std::vector<Index>& extents,
                                   const std::vector<Index>& steps, int batch_rank,
                                   int block_rank) {
  std::vector<Run> all = runs_of(extents, steps, 0, std::ssize(extents));
  std::ranges::sort(all, {}, &Run::step);
  Index dense = 1;
  for (const Run& run : all) {
    if (run.extent == 0 || run.step != dense) return std::nullopt;
    dense *= run.extent;
  }
  const std::vector<Run> batch = runs_of(extents, steps, 0, batch_rank);
  const std::vector<Run> blocks = runs_of(extents, steps, batch_rank, block_rank);
  const std::vector<Run> values = runs_of(extents, steps, block_rank, std::ssize(extents));
  if (batch.size() > 2 || blocks.size() > 1 || values.size() > 1) return std::nullopt;
  const auto step = [](const std::vector<Run>& runs) {
    return runs.empty() ? 0 : runs.back().step;
  };
  if (batch.size() < 2) return Strides{step(batch), step(blocks), step(values)};
  return Strides{step(batch), step(blocks), step(values), batch[0].step, batch[1].extent};
}

std::function<void(const Backend&)> OperatorCall::bind() const {
  if (element == Element::float16) return bind_as<Float16>(*this);
  if (element == Element::bfloat16) return bind_as<BFloat16>(*this);
  return element == Element::float32 ? bind_as<float>(*this) : bind_as<double>(*this);
}

}  // namespace batchprox::python
