// The handlers that JAX calls through XLA's foreign function interface, on the CPU and on CUDA.
#include <algorithm>

#include "call.hpp"
#include "core/check.hpp"
#include "operator_call.hpp"
#include "xla_abi.hpp"

namespace batchprox::python {
namespace {

// A call frame. Its string attribute "arrays" names the operands and then the results, as in
// "x step y saved". The other attributes are 64-bit integers. x is (..., blocks, dim), unless
// "blocks_at" and "dim_at" put those two axes elsewhere.
class Frame {
 public:
  explicit Frame(const xla::CallFrame& frame) : frame_(frame) {}

  [[nodiscard]] Index integer(std::string_view name) const {
    return *static_cast<const Index*>(attribute<xla::Scalar>(name).value);
  }

  [[nodiscard]] Index integer(std::string_view name, Index otherwise) const {
    const auto* const names = frame_.attributes.names;
    const bool is_given = std::any_of(names, names + frame_.attributes.size,
                                      [&](const xla::Text* each) { return text(*each) == name; });
    return is_given ? integer(name) : otherwise;
  }

  // Null if the array is absent.
  [[nodiscard]] const xla::Buffer* buffer(std::string_view name) const {
    std::string_view names = text(attribute<xla::Text>("arrays"));
    const Index operands = frame_.operands.size;
    for (Index i = 0; i < operands + frame_.results.size; ++i) {
      const std::string_view next = names.substr(0, names.find(' '));
      if (next == name) {
        return i < operands ? frame_.operands.items[i] : frame_.results.items[i - operands];
      }
      names.remove_prefix(std::min(names.size(), next.size() + 1));
    }
    return nullptr;
  }

  [[nodiscard]] StreamHandle stream() const {
    xla::GetStream query{.context = frame_.context};
    if (failed(frame_.api->get_stream(&query))) throw CudaError("XLA gave no stream");
    return static_cast<StreamHandle>(query.stream);
  }

  // From XLA's allocator, which orders reuse by the stream. It is given back with the frame.
  View<std::byte> allocate(std::size_t bytes) {
    xla::Allocate request{.context = frame_.context, .size = bytes, .alignment = 16};
    if (failed(frame_.api->allocate(&request))) {
      throw OutOfDeviceMemory(
          detail::message("XLA has no room for a workspace of ", bytes, " bytes"));
    }
    workspace_ = {static_cast<std::byte*>(request.data), static_cast<Index>(bytes)};
    return workspace_;
  }

  Frame(const Frame&) = delete;
  Frame& operator=(const Frame&) = delete;
  ~Frame() {
    if (workspace_.empty()) return;
    xla::Free request{.context = frame_.context,
                      .size = static_cast<std::size_t>(workspace_.size()),
                      .data = workspace_.data()};
    failed(frame_.api->free(&request));
  }

 private:
  static std::string_view text(const xla::Text& span) { return {span.data, span.size}; }

  template <class Attribute>
  [[nodiscard]] const Attribute& attribute(std::string_view name) const {
    for (Index i = 0; i < frame_.attributes.size; ++i) {
      if (text(*frame_.attributes.names[i]) == name) {
        return *static_cast<const Attribute*>(frame_.attributes.values[i]);
      }
    }
    detail::refuse("the call has no attribute ", name);
  }

  // Disposes of an error of XLA's.
  bool failed(xla::Error* error) const {  // NOLINT(modernize-use-nodiscard)
    if (error == nullptr) return false;
    xla::DestroyError request{.error = error};
    frame_.api->destroy_error(&request);
    return true;
  }

  const xla::CallFrame& frame_;
  View<std::byte> workspace_;
};

Index entries_before(const xla::Buffer& buffer, Index axis) {
  Index product = 1;
  for (Index i = 0; i < axis; ++i) product *= buffer.dims[i];
  return product;
}

View<std::byte> bytes_of(const xla::Buffer* buffer) {
  if (buffer == nullptr) return {};
  const xla::DataType type = buffer->dtype;
  const Index width = type == xla::DataType::f64 || type == xla::DataType::s64    ? 8
                      : type == xla::DataType::f16 || type == xla::DataType::bf16 ? 2
                                                                                  : 4;
  return {static_cast<std::byte*>(buffer->data), width * entries_before(*buffer, buffer->rank)};
}

Element element_of(xla::DataType type) {
  if (type == xla::DataType::f32) return Element::float32;
  if (type == xla::DataType::f64) return Element::float64;
  if (type == xla::DataType::f16) return Element::float16;
  if (type == xla::DataType::bf16) return Element::bfloat16;
  detail::refuse("x must hold real floating-point numbers");
}

// The shape of a batch in x, whose axes are those of the batch apart from two.
Shape shape_of(const xla::Buffer& x, Index blocks_at, Index dim_at) {
  std::vector<Index> order, extents, steps;
  for (Index axis = 0; axis < x.rank; ++axis) {
    if (axis != blocks_at && axis != dim_at) order.push_back(axis);
  }
  const auto batch_rank = static_cast<int>(order.size());
  Shape shape{.blocks = x.dims[blocks_at], .dim = x.dims[dim_at]};
  for (const Index axis : order) shape.problems *= x.dims[axis];
  order.insert(order.end(), {blocks_at, dim_at});
  if (std::ranges::is_sorted(order) || shape.total_values() == 0) return shape;
  for (const Index axis : order) {
    extents.push_back(x.dims[axis]);
    steps.push_back(shape.total_values() / entries_before(x, axis + 1));
  }
  const auto strides = strides_for(extents, steps, batch_rank, batch_rank + 1);
  if (!strides) detail::refuse("the layout of x needs more strides than there are");
  shape.strides = *strides;
  return shape;
}

void execute(Frame& frame, bool on_gpu) {
  const xla::Buffer* const x = frame.buffer("x");
  if (x == nullptr || x->rank < 2) detail::refuse("x must be (..., blocks, dim)");
  const xla::Buffer* const offsets = frame.buffer("offsets");
  const Shape shape =
      shape_of(*x, frame.integer("blocks_at", x->rank - 2), frame.integer("dim_at", x->rank - 1));
  OperatorCall call{
      .product = static_cast<Product>(frame.integer("product")),
      .element = element_of(x->dtype),
      .kind = static_cast<OperatorKind>(frame.integer("kind")),
      .method = static_cast<Method>(frame.integer("method")),
      .at_most = frame.integer("at_most") != 0,
      .masked_as_zeros = frame.integer("masked_as_zeros") != 0,
      .problems = offsets != nullptr ? offsets->dims[0] - 1 : shape.problems,
      .blocks = shape.blocks,
      .dim = shape.dim,
      .strides = shape.strides,
      .array = [&](const char* name, bool /*written*/) { return bytes_of(frame.buffer(name)); },
      .allocate = {}};
  if (!on_gpu) return call.bind()(Cpu{static_cast<int>(frame.integer("threads"))});
  call.allocate = [&](std::size_t bytes) { return frame.allocate(bytes); };
  call.bind()(Cuda{frame.stream()});
}

template <bool on_gpu>
xla::Error* handle(xla::CallFrame* given) {
  if (const xla::Extension* extension = given->head.extension;
      extension != nullptr && extension->type == xla::ExtensionType::metadata) {
    extension->metadata->version = {.major_version = 0, .minor_version = 1};
    extension->metadata->traits = 0;
    return nullptr;
  }
  const auto report = [&](const std::exception& error, xla::ErrorCode code) {
    xla::CreateError request{.message = error.what(), .code = code};
    return given->api->create_error(&request);
  };
  try {
    Frame frame(*given);
    execute(frame, on_gpu);
    return nullptr;
  } catch (const InvalidArgument& error) {
    return report(error, xla::ErrorCode::invalid_argument);
  } catch (const OutOfDeviceMemory& error) {
    return report(error, xla::ErrorCode::resource_exhausted);
  } catch (const std::exception& error) {
    return report(error, xla::ErrorCode::internal);
  }
}

}  // namespace
}  // namespace batchprox::python

void batchprox::python::bind_xla(nb::module_& module) {
  const nb::dict handlers;
  handlers["cpu"] = nb::capsule(reinterpret_cast<void*>(&handle<false>));
  handlers["CUDA"] = nb::capsule(reinterpret_cast<void*>(&handle<true>));
  module.attr("xla_handlers") = handlers;
}
