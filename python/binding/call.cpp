#include "call.hpp"

#include <chrono>

#include "core/check.hpp"
#include "cuda/runtime.hpp"

namespace batchprox::python {
namespace {

// Makes a GPU current for as long as it lives.
class GpuScope {
 public:
  explicit GpuScope(std::optional<int> device) {
    if (!device) return;
    cuda::require_device();
    if constexpr (cuda::built) {
      previous_ = cuda::current_gpu();
      cuda::use_gpu(*device);
    }
  }
  GpuScope(const GpuScope&) = delete;
  GpuScope& operator=(const GpuScope&) = delete;
  ~GpuScope() {
    if constexpr (cuda::built) {
      try {
        if (previous_) cuda::use_gpu(*previous_);
      } catch (const CudaError&) {  // NOLINT(bugprone-empty-catch): the next call reports it.
      }
    }
  }

 private:
  std::optional<int> previous_;
};

}  // namespace

nb::handle Call::find(const char* name) const {
  PyObject* value = PyDict_GetItemString(keywords_.ptr(), name);
  return value == Py_None ? nullptr : value;
}

void Call::refuse_value(const char* name) const {
  throw nb::type_error(detail::message(name, " cannot be ", nb::repr(find(name)).c_str(),
                                       ": check its type and range")
                           .c_str());
}

View<std::byte> Call::bytes(const char* name, bool written) {
  const nb::handle value = find(name);
  if (!value.is_valid()) return {};
  if (PyTuple_Check(value.ptr())) {
    return {from_address<std::byte*>(nb::cast<std::uintptr_t>(value[0])),
            nb::cast<Index>(value[1])};
  }
  return buffers_.emplace_back(value, PyBUF_C_CONTIGUOUS | (written ? PyBUF_WRITABLE : 0))
      .view<std::byte>();
}

void Call::run(const std::function<void(const Backend&)>& work) const {
  const auto device = optional<int>("device");
  const int threads = get<int>("threads");
  if (threads < 0) detail::refuse("threads is ", threads, ", but must be positive, or 0 for all");
  Backend backend = Cpu{threads};
  if (device) {
    backend = Cuda{from_address<StreamHandle>(get<std::uintptr_t>("stream"))};
  } else if (auto devices = optional<std::vector<int>>("devices")) {
    backend = Staged{std::move(*devices), get<std::size_t>("max_memory")};
  }
  try {
    const nb::gil_scoped_release released;
    const GpuScope gpu(device);
    work(backend);
  } catch (const Cancelled&) {
    throw nb::python_error();  // What the signal handler raised.
  }
}

Progress answer_signals() {
  using Clock = std::chrono::steady_clock;
  // Taking the GIL from a busy thread costs 5 ms, so it is done rarely.
  constexpr std::chrono::milliseconds period{100};
  return [period, due = Clock::now() + period](double /*share*/) mutable {
    if (Clock::now() < due) return true;
    due = Clock::now() + period;
    const nb::gil_scoped_acquire held;
    return PyErr_Occurred() == nullptr && PyErr_CheckSignals() == 0;
  };
}

}  // namespace batchprox::python
