#include "call.hpp"

#include <chrono>
#include <thread>
#include <utility>

#include "common/progress.hpp"
#include "core/check.hpp"
#include "gpu.hpp"

namespace batchprox::python {
namespace {

// This thread's state in Python, for as long as the thread has released the GIL.
thread_local PyThreadState* released = nullptr;

void release_gil() { released = PyEval_SaveThread(); }

void take_gil() {
  try {
    PyEval_RestoreThread(std::exchange(released, nullptr));
  } catch (...) {
    // Before 3.14, an exiting Python ends the thread here by unwinding its stack, and C++ aborts
    // when that reaches a destructor.
    for (;;) std::this_thread::sleep_for(std::chrono::hours(1));
  }
}

}  // namespace

WithoutGil::WithoutGil() { release_gil(); }
WithoutGil::~WithoutGil() { take_gil(); }

void with_gil(const std::function<void()>& work) {
  if (released == nullptr) return;
  take_gil();
  try {
    work();
  } catch (...) {
    release_gil();
    throw;
  }
  release_gil();
}

View<std::byte> bytes_at(nb::handle memory) {
  return {from_address<std::byte*>(nb::cast<std::uintptr_t>(memory[0])),
          nb::cast<Index>(memory[1])};
}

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
  if (PyTuple_Check(value.ptr())) return bytes_at(value);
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
    const WithoutGil unlocked;
    const GpuScope gpu(device);
    work(backend);
  } catch (const Cancelled&) {
    throw nb::python_error();  // What the signal handler raised.
  }
}

Progress answer_signals() {
  // Taking the GIL from a busy thread costs 5 ms, so it is done rarely.
  constexpr std::chrono::milliseconds period{100};
  return [throttle = Throttle(period, period)](double /*share*/) mutable {
    bool go_on = true;
    if (throttle.due()) {
      with_gil([&] { go_on = PyErr_Occurred() == nullptr && PyErr_CheckSignals() == 0; });
    }
    return go_on;
  };
}

}  // namespace batchprox::python
