// batchprox._native: facts about the build, and GPU memory for DLPack arrays.
#include <nanobind/ndarray.h>

#include "batchprox/device.hpp"
#include "call.hpp"

namespace batchprox::python {
namespace {

// Returns (address, owner). Freeing waits for the GPU, so no stream can still be using the memory.
nb::tuple allocate(const nb::kwargs& keywords) {
  const Call call(keywords);
  const auto bytes = call.get<std::size_t>("bytes");
  void* memory = nullptr;
  call.run(
      [&](const Backend&) { memory = detail::device_allocate(std::max<std::size_t>(bytes, 1)); });
  return nb::make_tuple(reinterpret_cast<std::uintptr_t>(memory),
                        nb::capsule(memory, detail::device_free));
}

// Copies `source` to `target`, if they are given, and waits for the stream.
void copy_and_wait(const nb::kwargs& keywords) {
  Call call(keywords);
  const auto source = call.view<const std::byte>("source");
  const auto target = call.view<std::byte>("target");
  call.run([&](const Backend& backend) {
    const StreamHandle stream = std::get<Cuda>(backend).stream;
    detail::copy_bytes(target.data(), source.data(), std::min(source.size(), target.size()),
                       stream);
    synchronize(stream);
  });
}

// Returns (address, shape, strides, type code, bits, owner).
nb::tuple open_capsule(const nb::ndarray<nb::ro>& array) {
  nb::list shape, strides;
  for (std::size_t axis = 0; axis < array.ndim(); ++axis) {
    shape.append(array.shape(axis));
    strides.append(array.stride(axis));
  }
  using Held = nb::ndarray<nb::ro>;
  const nb::capsule owner(new Held(array),
                          [](void* held) noexcept { delete static_cast<Held*>(held); });
  return nb::make_tuple(reinterpret_cast<std::uintptr_t>(array.data()), shape, strides,
                        array.dtype().code, array.dtype().bits, owner);
}

nb::ndarray<> make_capsule(std::uintptr_t address, const std::vector<std::size_t>& shape,
                           const std::vector<Index>& strides, std::uint8_t code, std::uint8_t bits,
                           int device, nb::handle owner) {
  return {from_address<void*>(address),
          shape.size(),
          shape.data(),
          owner,
          strides.data(),
          {code, bits, 1},
          nb::device::cuda::value,
          device};
}

void translate(const std::exception_ptr& thrown, void* /*payload*/) {
  try {
    std::rethrow_exception(thrown);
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
  module.def("allocate", allocate);
  module.def("copy_and_wait", copy_and_wait);
  module.def("open_capsule", open_capsule);
  module.def("make_capsule", make_capsule, nb::rv_policy::reference);
  bind_columns(module);
  bind_denoise(module);
  bind_disperse(module);
  bind_operators(module);
  bind_small_call(module);
}
