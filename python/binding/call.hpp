// One call from Python. The Python side shapes and converts the arrays, and passes them as
// keywords; the library checks their sizes.
#pragma once

#include <nanobind/nanobind.h>
#include <nanobind/stl/optional.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/string_view.h>
#include <nanobind/stl/vector.h>

#include <deque>
#include <functional>

#include "batchprox/backend.hpp"

namespace batchprox::python {

namespace nb = nanobind;

// Holds the memory of an object with the buffer protocol.
class HostBuffer {
 public:
  HostBuffer(nb::handle object, int flags) {
    if (PyObject_GetBuffer(object.ptr(), &buffer_, flags) != 0) throw nb::python_error();
  }
  HostBuffer(const HostBuffer&) = delete;
  HostBuffer& operator=(const HostBuffer&) = delete;
  ~HostBuffer() { PyBuffer_Release(&buffer_); }

  const Py_buffer* operator->() const { return &buffer_; }

  template <class T>
  [[nodiscard]] View<T> view() const {
    return {static_cast<T*>(buffer_.buf), buffer_.len / Index{sizeof(T)}};
  }

 private:
  Py_buffer buffer_{};
};

// The memory that a tuple (address, bytes, owner) describes.
View<std::byte> bytes_at(nb::handle memory);

class Call {
 public:
  explicit Call(nb::handle keywords) : keywords_(keywords) {}

  // A keyword's value; null if it is absent or None.
  [[nodiscard]] nb::handle find(const char* name) const;

  template <class T>
  [[nodiscard]] std::optional<T> optional(const char* name) const {
    const nb::handle value = find(name);
    if (!value.is_valid()) return std::nullopt;
    T converted{};
    if (!nb::try_cast(value, converted)) refuse_value(name);
    return converted;
  }

  template <class T>
  [[nodiscard]] T get(const char* name, T otherwise = {}) const {
    return optional<T>(name).value_or(std::move(otherwise));
  }

  // An array is a contiguous host buffer, or (address, bytes, owner) in any memory.
  [[nodiscard]] View<std::byte> bytes(const char* name, bool written);

  template <class T>
  [[nodiscard]] View<T> view(const char* name) {
    const View<std::byte> memory = bytes(name, !std::is_const_v<T>);
    return {reinterpret_cast<T*>(memory.data()), memory.size() / Index{sizeof(T)}};
  }

  // A float, or an array.
  template <class T>
  [[nodiscard]] PerProblem<T> per_problem(const char* name) {
    if (const nb::handle value = find(name); value.is_valid() && PyFloat_Check(value.ptr())) {
      return get<double>(name);
    }
    return view<const T>(name);
  }

  // Runs `work` without the GIL, where the keywords `device`, `stream`, `devices`, `max_memory`
  // and `threads` say.
  void run(const std::function<void(const Backend&)>& work) const;

  [[noreturn]] void refuse_value(const char* name) const;

 private:
  nb::handle keywords_;
  std::deque<HostBuffer> buffers_;
};

// Releases the GIL for as long as it lives. A daemon thread that comes back after Python has begun
// to exit stays asleep, where nanobind's guard would abort the process.
class WithoutGil {
 public:
  WithoutGil();
  WithoutGil(const WithoutGil&) = delete;
  WithoutGil& operator=(const WithoutGil&) = delete;
  ~WithoutGil();
};

// Takes the GIL back for `work`, on a thread that is within a `WithoutGil`. Others skip the work.
void with_gil(const std::function<void()>& work);

// Lets Python's signal handlers run during a solve, and stops it if one raises.
Progress answer_signals();

template <class Pointer>
Pointer from_address(std::uintptr_t address) {
  return reinterpret_cast<Pointer>(address);  // NOLINT(performance-no-int-to-ptr)
}

void bind_dlpack(nb::module_& module);
void bind_xla(nb::module_& module);
void bind_columns(nb::module_& module);
void bind_denoise(nb::module_& module);
void bind_disperse(nb::module_& module);
void bind_operators(nb::module_& module);
void bind_small_call(nb::module_& module);

}  // namespace batchprox::python
