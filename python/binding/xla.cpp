// The handlers that JAX calls through XLA's foreign function interface, on the CPU and on CUDA.
//
// They use the C interface alone, and of it only what version 0.1 has, so one build serves older
// and newer releases of JAX than that whose header it saw.
#include "call.hpp"

#ifdef BATCHPROX_WITH_XLA
#include <xla/ffi/api/c_api.h>

#include <algorithm>

#include "core/check.hpp"
#include "operator_call.hpp"

namespace batchprox::python {
namespace {

// A call frame. Its string attribute "arrays" names the operands and then the results, as in
// "x step y saved". The other attributes are 64-bit integers. x is (..., blocks, dim).
class Frame {
 public:
  explicit Frame(const XLA_FFI_CallFrame& frame) : frame_(frame) {}

  [[nodiscard]] Index integer(std::string_view name) const {
    return *static_cast<const Index*>(attribute<XLA_FFI_Scalar>(name).value);
  }

  // Null if the array is absent.
  [[nodiscard]] const XLA_FFI_Buffer* buffer(std::string_view name) const {
    std::string_view names = text(attribute<XLA_FFI_ByteSpan>("arrays"));
    for (Index i = 0; i < frame_.args.size + frame_.rets.size; ++i) {
      const std::string_view next = names.substr(0, names.find(' '));
      if (next == name) {
        return static_cast<const XLA_FFI_Buffer*>(
            i < frame_.args.size ? frame_.args.args[i] : frame_.rets.rets[i - frame_.args.size]);
      }
      names.remove_prefix(std::min(names.size(), next.size() + 1));
    }
    return nullptr;
  }

  [[nodiscard]] StreamHandle stream() const {
    XLA_FFI_Stream_Get_Args query{XLA_FFI_Stream_Get_Args_STRUCT_SIZE, nullptr, frame_.ctx,
                                  nullptr};
    if (failed(frame_.api->XLA_FFI_Stream_Get(&query))) throw CudaError("XLA gave no stream");
    return static_cast<StreamHandle>(query.stream);
  }

  // From XLA's allocator, which orders reuse by the stream. It is given back with the frame.
  View<std::byte> allocate(std::size_t bytes) {
    constexpr std::size_t alignment = 16;
    XLA_FFI_DeviceMemory_Allocate_Args request{XLA_FFI_DeviceMemory_Allocate_Args_STRUCT_SIZE,
                                               nullptr,
                                               frame_.ctx,
                                               bytes,
                                               alignment,
                                               nullptr};
    if (failed(frame_.api->XLA_FFI_DeviceMemory_Allocate(&request))) {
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
    XLA_FFI_DeviceMemory_Free_Args request{XLA_FFI_DeviceMemory_Free_Args_STRUCT_SIZE, nullptr,
                                           frame_.ctx, static_cast<std::size_t>(workspace_.size()),
                                           workspace_.data()};
    failed(frame_.api->XLA_FFI_DeviceMemory_Free(&request));
  }

 private:
  static std::string_view text(const XLA_FFI_ByteSpan& span) { return {span.ptr, span.len}; }

  template <class Attribute>
  [[nodiscard]] const Attribute& attribute(std::string_view name) const {
    for (Index i = 0; i < frame_.attrs.size; ++i) {
      if (text(*frame_.attrs.names[i]) == name) {
        return *static_cast<const Attribute*>(frame_.attrs.attrs[i]);
      }
    }
    detail::refuse("the call has no attribute ", name);
  }

  // Disposes of an error of XLA's.
  bool failed(XLA_FFI_Error* error) const {  // NOLINT(modernize-use-nodiscard)
    if (error == nullptr) return false;
    XLA_FFI_Error_Destroy_Args request{XLA_FFI_Error_Destroy_Args_STRUCT_SIZE, nullptr, error};
    frame_.api->XLA_FFI_Error_Destroy(&request);
    return true;
  }

  const XLA_FFI_CallFrame& frame_;
  View<std::byte> workspace_;
};

Index entries_before(const XLA_FFI_Buffer& buffer, Index axis) {
  Index product = 1;
  for (Index i = 0; i < axis; ++i) product *= buffer.dims[i];
  return product;
}

View<std::byte> bytes_of(const XLA_FFI_Buffer* buffer) {
  if (buffer == nullptr) return {};
  const XLA_FFI_DataType type = buffer->dtype;
  const Index width = type == XLA_FFI_DataType_F64 || type == XLA_FFI_DataType_S64    ? 8
                      : type == XLA_FFI_DataType_F16 || type == XLA_FFI_DataType_BF16 ? 2
                                                                                      : 4;
  return {static_cast<std::byte*>(buffer->data), width * entries_before(*buffer, buffer->rank)};
}

Element element_of(XLA_FFI_DataType type) {
  if (type == XLA_FFI_DataType_F32) return Element::float32;
  if (type == XLA_FFI_DataType_F64) return Element::float64;
  if (type == XLA_FFI_DataType_F16) return Element::float16;
  if (type == XLA_FFI_DataType_BF16) return Element::bfloat16;
  detail::refuse("x must hold real floating-point numbers");
}

void execute(Frame& frame, bool on_gpu) {
  const XLA_FFI_Buffer* const x = frame.buffer("x");
  if (x == nullptr || x->rank < 2) detail::refuse("x must be (..., blocks, dim)");
  const XLA_FFI_Buffer* const offsets = frame.buffer("offsets");
  OperatorCall call{
      .product = static_cast<Product>(frame.integer("product")),
      .element = element_of(x->dtype),
      .kind = static_cast<OperatorKind>(frame.integer("kind")),
      .method = static_cast<Method>(frame.integer("method")),
      .at_most = frame.integer("at_most") != 0,
      .masked_as_zeros = frame.integer("masked_as_zeros") != 0,
      .problems = offsets != nullptr ? offsets->dims[0] - 1 : entries_before(*x, x->rank - 2),
      .blocks = x->dims[x->rank - 2],
      .dim = x->dims[x->rank - 1],
      .array = [&](const char* name, bool /*written*/) { return bytes_of(frame.buffer(name)); },
      .allocate = {}};
  if (!on_gpu) return call.bind()(Cpu{static_cast<int>(frame.integer("threads"))});
  call.allocate = [&](std::size_t bytes) { return frame.allocate(bytes); };
  call.bind()(Cuda{frame.stream()});
}

template <bool on_gpu>
XLA_FFI_Error* handle(XLA_FFI_CallFrame* given) {
  if (XLA_FFI_Extension_Base* extension = given->extension_start;
      extension != nullptr && extension->type == XLA_FFI_Extension_Metadata) {
    XLA_FFI_Metadata& metadata =
        *reinterpret_cast<XLA_FFI_Metadata_Extension*>(extension)->metadata;
    metadata.api_version = {XLA_FFI_Api_Version_STRUCT_SIZE, nullptr, 0, 1};
    metadata.traits = 0;
    return nullptr;
  }
  const auto report = [&](const std::exception& error, XLA_FFI_Error_Code code) {
    XLA_FFI_Error_Create_Args request{XLA_FFI_Error_Create_Args_STRUCT_SIZE, nullptr, error.what(),
                                      code};
    return given->api->XLA_FFI_Error_Create(&request);
  };
  try {
    Frame frame(*given);
    execute(frame, on_gpu);
    return nullptr;
  } catch (const InvalidArgument& error) {
    return report(error, XLA_FFI_Error_Code_INVALID_ARGUMENT);
  } catch (const OutOfDeviceMemory& error) {
    return report(error, XLA_FFI_Error_Code_RESOURCE_EXHAUSTED);
  } catch (const std::exception& error) {
    return report(error, XLA_FFI_Error_Code_INTERNAL);
  }
}

}  // namespace
}  // namespace batchprox::python
#endif

void batchprox::python::bind_xla(nb::module_& module) {
  const nb::dict handlers;
#ifdef BATCHPROX_WITH_XLA
  handlers["cpu"] = nb::capsule(reinterpret_cast<void*>(&handle<false>));
  handlers["CUDA"] = nb::capsule(reinterpret_cast<void*>(&handle<true>));
#endif
  module.attr("xla_handlers") = handlers;
}
