// batchprox._native: facts about the build, and the library's errors as Python's.
#include <cstring>

#include "batchprox/device.hpp"
#include "call.hpp"
#include "core/byte_size.hpp"

namespace batchprox::python {
namespace {

void translate(const std::exception_ptr& thrown, void* /*payload*/) {
  try {
    std::rethrow_exception(thrown);
  } catch (const InvalidArgument& error) {
    const nb::object raised = nb::handle(PyExc_ValueError)(nb::steal(PyUnicode_DecodeUTF8(
        error.what(), static_cast<Py_ssize_t>(std::strlen(error.what())), "replace")));
    if (!error.argument().empty()) {
      raised.attr("_parts") = nb::make_tuple(error.argument(), error.position(), error.complaint());
    }
    PyErr_SetObject(PyExc_ValueError, raised.ptr());
  } catch (const OutOfDeviceMemory& error) {
    PyErr_SetString(PyExc_MemoryError, error.what());
  }
}

}  // namespace
}  // namespace batchprox::python

NB_MODULE(_native, module) {
  using namespace batchprox;
  using namespace batchprox::python;
  nb::register_exception_translator(translate);
  module.attr("version") = version();
  module.def("built_with_cuda", built_with_cuda);
  module.def("device_count", device_count);
  module.def("describe", [](int status) { return describe(static_cast<Status>(status)); });
  module.def("parse_size", detail::parse_size);
  bind_dlpack(module);
  bind_xla(module);
  bind_columns(module);
  bind_denoise(module);
  bind_disperse(module);
  bind_operators(module);
  bind_small_call(module);
}
