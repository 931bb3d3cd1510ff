// A small call on NumPy arrays that need no conversion, where shaping the arguments in Python would
// cost many times the work. Whatever is unusual or at fault is declined, and takes the general way.
#include <algorithm>
#include <array>

#include "batchprox/prox.hpp"
#include "call.hpp"

namespace batchprox::python {
namespace {

// So few values take microseconds: too little to be worth threads, or releasing the GIL.
constexpr Index most_values = 4096, most_problems = 512;

// Borrowed for the life of the process.
nb::handle numpy_array, numpy_empty_like;

// The memory of a contiguous, aligned NumPy array of float32 or float64.
class Plain {
 public:
  explicit Plain(nb::handle object) {
    if (!object.type().is(numpy_array)) return;
    try {
      const HostBuffer& held = buffer_.emplace(object, PyBUF_RECORDS_RO);
      // NumPy marks an unaligned or byte-swapped type with a prefix.
      const std::string_view format = held->format;
      if ((format == "f" || format == "d") && PyBuffer_IsContiguous(held.operator->(), 'C') != 0) {
        plain_ = held.operator->();
      }
    } catch (const nb::python_error&) {  // NOLINT(bugprone-empty-catch): a type with no buffer.
    }
  }

  explicit operator bool() const { return plain_ != nullptr; }
  const Py_buffer* operator->() const { return plain_; }
  [[nodiscard]] bool has(Index itemsize, View<const Py_ssize_t> shape) const {
    return plain_ != nullptr && plain_->itemsize == itemsize &&
           std::ranges::equal(shape, this->shape());
  }
  [[nodiscard]] View<const Py_ssize_t> shape() const { return {plain_->shape, plain_->ndim}; }

 private:
  std::optional<HostBuffer> buffer_;
  const Py_buffer* plain_ = nullptr;
};

// The number of last axes that hold a problem, or 0 if `axis` is anything else.
int core_axes(OperatorKind kind, nb::handle axis, int ndim) {
  const auto is = [&](nb::handle given, int from_end) {
    int value = 0;
    return nb::try_cast(given, value, false) && (value == -from_end || value == ndim - from_end);
  };
  if (axis.is_none()) return ndim == 1 || operator_info(kind).scalar_blocks ? 1 : ndim > 2 ? 2 : 0;
  if (PyTuple_Check(axis.ptr()))
    return nb::len(axis) == 2 && is(axis[0], 2) && is(axis[1], 1) ? 2 : 0;
  return is(axis, 1) ? 1 : 0;
}

// Writes `y` only if no problem is flagged, since it may be `x`.
template <class T>
bool solve(OperatorKind kind, double step, const Shape& shape, const void* x, const void* weights,
           void* y) {
  std::array<T, most_values> result;
  std::array<Status, most_problems> status;
  const Index count = shape.total_values();
  const View<Status> flags(status.data(), shape.problems);
  const Operator<T> op{
      kind, step, {static_cast<const T*>(weights), weights != nullptr ? shape.blocks : 0}};
  try {
    prox(Cpu{1}, op, shape, {static_cast<const T*>(x), count}, {result.data(), count},
         {.status = flags});
  } catch (const InvalidArgument&) {
    return false;  // The general path refuses it too, in Python's terms.
  }
  if (std::ranges::count(flags, Status::ok) != shape.problems) return false;
  std::copy_n(result.data(), count, static_cast<T*>(y));
  return true;
}

// Returns the result, or None.
nb::object small_prox(int index, nb::handle x, nb::handle step, nb::handle weights, nb::handle axis,
                      nb::handle out) {
  const auto kind = static_cast<OperatorKind>(index);
  const Plain in(x);
  double number = 0;
  const bool scalar_step = PyFloat_Check(step.ptr()) || PyLong_Check(step.ptr());
  if (!in || !scalar_step || !nb::try_cast(step, number)) return nb::none();
  const Index values = in->len / in->itemsize;
  const int core = core_axes(kind, axis, in->ndim);
  if (values == 0 || values > most_values || core == 0 || core > in->ndim) return nb::none();
  const Index blocks = in->shape[in->ndim - core], dim = core == 2 ? in->shape[in->ndim - 1] : 1;
  const Shape shape{values / (blocks * dim), blocks, dim};
  const Plain shared(weights);
  if (shape.problems > most_problems ||
      (!weights.is_none() && !shared.has(in->itemsize, in.shape().slice(in->ndim - core, 1)))) {
    return nb::none();
  }

  const nb::object y = out.is_none() ? numpy_empty_like(x) : nb::borrow(out);
  const Plain target(y);
  if (!target.has(in->itemsize, in.shape()) || target->readonly != 0) return nb::none();
  const auto typed = in->itemsize == sizeof(float) ? solve<float> : solve<double>;
  return typed(kind, number, shape, in->buf, shared ? shared->buf : nullptr, target->buf)
             ? y
             : nb::none();
}

}  // namespace

void bind_small_call(nb::module_& module) {
  const nb::module_ numpy = nb::module_::import_("numpy");
  numpy_array = nb::object(numpy.attr("ndarray")).release();
  numpy_empty_like = nb::object(numpy.attr("empty_like")).release();
  const auto any = nb::arg().none();
  module.def("small_prox", small_prox, nb::arg(), any, any, any, any, any);
}

}  // namespace batchprox::python
