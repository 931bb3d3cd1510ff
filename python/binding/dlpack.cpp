// GPU memory, and capsules for the arrays of any library with DLPack.
#include <nanobind/ndarray.h>

#include <memory>

#include "batchprox/device.hpp"
#include "call.hpp"
#include "cuda/runtime.hpp"
#include "gpu.hpp"

namespace batchprox::python {
namespace {

// Python may collect this at any time and in any thread. Freeing waits for the GPU, so no stream
// can still be using the memory, and it leaves a graph capture intact.
struct Allocation {
  int device;
  void* memory = nullptr;

  static void release(void* pointer) noexcept {
    const std::unique_ptr<Allocation> owned(static_cast<Allocation*>(pointer));
    try {
      const WithoutGil unlocked;
      const GpuScope gpu(owned->device);
      detail::device_free(owned->memory);
    } catch (const std::exception&) {  // NOLINT(bugprone-empty-catch): the runtime has shut down.
    }
  }
};

// Returns (address, owner).
nb::tuple allocate(const nb::kwargs& keywords) {
  const Call call(keywords);
  const auto bytes = std::max<std::size_t>(call.get<std::size_t>("bytes"), 1);
  auto owned = std::make_unique<Allocation>(Allocation{call.get<int>("device")});
  call.run([&](const Backend&) { owned->memory = detail::device_allocate(bytes); });
  const auto address = reinterpret_cast<std::uintptr_t>(owned->memory);
  return nb::make_tuple(address, nb::capsule(owned.release(), Allocation::release));
}

// Calls another library with a GPU current, since its default stream and new arrays are that GPU's.
nb::object on_gpu(int device, const nb::callable& function) {
  const GpuScope gpu(device);
  return function();
}

bool is_capturing(int device, std::uintptr_t stream) {
  const GpuScope gpu(device);
  if constexpr (cuda::built) return cuda::is_capturing(from_address<StreamHandle>(stream));
  return false;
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

}  // namespace

void bind_dlpack(nb::module_& module) {
  module.def("allocate", allocate);
  module.def("copy_and_wait", copy_and_wait);
  module.def("is_capturing", is_capturing);
  module.def("on_gpu", on_gpu);
  module.def("open_capsule", open_capsule);
  module.def("make_capsule", make_capsule, nb::rv_policy::reference);
  nb::class_<StreamMark>(module, "StreamMark")
      .def("__init__",
           [](StreamMark* mark, int device, std::uintptr_t stream) {
             new (mark) StreamMark(device, from_address<StreamHandle>(stream));
           })
      .def("reached", &StreamMark::reached);
}

}  // namespace batchprox::python
