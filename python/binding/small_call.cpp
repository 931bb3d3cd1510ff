// A small call on a plain NumPy array, where shaping the arguments in Python would cost many times
// the work. Whatever is unusual or at fault is declined, and takes the general way.
#include <nanobind/stl/tuple.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <numeric>

#include "batchprox/prox.hpp"
#include "call.hpp"
#include "core/broadcast.hpp"

namespace batchprox::python {
namespace {

// So few values take microseconds: too little to be worth threads, or releasing the GIL.
constexpr Index most_values = 4096, most_problems = 512;

// Borrowed for the life of the process.
nb::handle numpy_array, numpy_scalar, numpy_asarray, numpy_empty_like;

// The memory of a contiguous, aligned NumPy array of float32, float64 or int64.
class Plain {
 public:
  explicit Plain(nb::handle object) {
    if (!object.type().is(numpy_array)) return;
    const HostBuffer& held = buffer_.emplace(object, PyBUF_RECORDS_RO);
    // NumPy marks an unaligned or byte-swapped type with a prefix.
    const std::string_view format = held->format;
    if ((format == "f" || format == "d" || format == "l") &&
        PyBuffer_IsContiguous(held.operator->(), 'C') != 0) {
      plain_ = held.operator->();
    }
  }

  explicit operator bool() const { return plain_ != nullptr; }
  const Py_buffer* operator->() const { return plain_; }
  [[nodiscard]] View<const Py_ssize_t> shape() const { return {plain_->shape, plain_->ndim}; }
  [[nodiscard]] Index size() const { return plain_->len / plain_->itemsize; }

  template <class T>
  [[nodiscard]] bool holds() const {
    return plain_ != nullptr && *plain_->format == (std::is_same_v<T, float> ? 'f' : 'd');
  }

  [[nodiscard]] double operator[](Index i) const {
    if (holds<float>()) return static_cast<const float*>(plain_->buf)[i];
    if (holds<double>()) return static_cast<const double*>(plain_->buf)[i];
    return static_cast<double>(static_cast<const long*>(plain_->buf)[i]);
  }

 private:
  std::optional<HostBuffer> buffer_;
  const Py_buffer* plain_ = nullptr;
};

// A step, weights, a bound or a centre, in a form that the library takes.
template <class T>
class Operand {
 public:
  // The operand spans the first `rank` axes of x. Problems can share it if it has one entry along
  // the first `batch_rank`, and with `single` one entry can serve for all. False declines the call.
  bool read(nb::handle value, const Plain& x, int batch_rank, int rank, bool single) {
    if (value.is_none()) return true;
    if (single && (PyFloat_Check(value.ptr()) || PyLong_Check(value.ptr()))) {
      double number = 0;
      if (!nb::try_cast(value, number)) return false;
      number_ = static_cast<T>(number);
      values = {&number_, 1};
      return true;
    }
    const Plain& given =
        given_.emplace(is_literal(value) ? numpy_asarray(value) : nb::borrow(value));
    if (!given) return false;
    std::vector<int> axes(rank);
    std::iota(axes.begin(), axes.end(), 0);
    const std::vector<Index> full(x.shape().begin(), x.shape().end());
    const auto reading =
        detail::broadcast_reading<Index>({given.shape().begin(), given.shape().end()}, full, axes);
    if (!reading) return false;

    const std::vector<Index>& shape = reading->shape;
    const bool shared = std::count(shape.begin(), shape.begin() + batch_rank, 1) == batch_rank;
    const int first = single && given.size() == 1 ? rank : shared ? batch_rank : 0;
    const Index count = product(full, first, rank);
    if (given.holds<T>() && given.size() == count) {
      values = {static_cast<const T*>(given->buf), count};
      return true;
    }
    copy_.reserve(count);
    append(given, shape, full, first, 0);
    values = copy_;
    return true;
  }

  // Whether the conversion may have rounded a number to 0 or to infinity.
  [[nodiscard]] bool may_have_left_range() const {
    return std::ranges::any_of(copy_, [](T value) { return value == 0 || std::isinf(value); });
  }

  View<const T> values;

 private:
  static bool is_literal(nb::handle value) {
    PyObject* const object = value.ptr();
    return PyFloat_Check(object) || PyLong_Check(object) || PyList_Check(object) ||
           PyTuple_Check(object) || nb::isinstance(value, numpy_scalar);
  }

  static Index product(const std::vector<Index>& extents, int first, int last) {
    return std::reduce(extents.begin() + first, extents.begin() + last, Index{1},
                       std::multiplies{});
  }

  // Broadcasts the axes from `axis` on, at the position `index` along those before it.
  void append(const Plain& given, const std::vector<Index>& shape, const std::vector<Index>& full,
              int axis, Index index) {
    if (axis == std::ssize(shape)) return copy_.push_back(static_cast<T>(given[index]));
    for (Index i = 0; i < full[axis]; ++i) {
      append(given, shape, full, axis + 1, index * shape[axis] + (shape[axis] > 1 ? i : 0));
    }
  }

  T number_{};
  std::optional<Plain> given_;
  std::vector<T> copy_;
};

// The axes of x are in order: those of the batch end at `batch_rank`, and those of the blocks at
// `block_rank`.
struct SmallCall {
  OperatorKind kind;
  bool at_most;
  int batch_rank, block_rank;
  nb::handle step, weights, center, lower, upper;

  // Writes `y` only if no problem is flagged, since it may be `x`.
  template <class T>
  [[nodiscard]] bool solve(const Plain& x, const Plain& y) const {
    Shape shape{.problems = 1, .blocks = 1, .dim = 1};
    for (int axis = 0; axis < x->ndim; ++axis) {
      Index& extent =
          axis < batch_rank ? shape.problems : (axis < block_rank ? shape.blocks : shape.dim);
      extent *= x->shape[axis];
    }
    Operand<T> steps, weight, centre, least, most;
    if (shape.problems > most_problems || !y.holds<T>() || y->readonly != 0 ||
        !std::ranges::equal(x.shape(), y.shape()) || step.is_none() ||
        !steps.read(step, x, batch_rank, batch_rank, true) ||
        !weight.read(weights, x, batch_rank, block_rank, false) || weight.may_have_left_range() ||
        !centre.read(center, x, batch_rank, x->ndim, false) ||
        !least.read(lower, x, batch_rank, block_rank, true) ||
        !most.read(upper, x, batch_rank, block_rank, true) || centre.values.data() == y->buf) {
      return false;
    }
    const Operator<T> op{.kind = kind,
                         .step = steps.values,
                         .weights = weight.values,
                         .center = centre.values,
                         .lower = least.values,
                         .upper = most.values,
                         .at_most = at_most};
    std::array<T, most_values> result;
    std::array<Status, most_problems> status;
    const View<Status> flags(status.data(), shape.problems);
    prox(Cpu{1}, op, shape, {static_cast<const T*>(x->buf), x.size()}, {result.data(), x.size()},
         {.status = flags});
    if (std::ranges::count(flags, Status::ok) != shape.problems) return false;
    std::copy_n(result.data(), x.size(), static_cast<T*>(y->buf));
    return true;
  }
};

// Returns the result, or None.
nb::object small_prox(std::tuple<int, int, int> plan, bool at_most, nb::handle x, nb::handle step,
                      nb::handle weights, nb::handle center, nb::handle lower, nb::handle upper,
                      nb::handle out) try {
  const auto [kind, batch_rank, block_rank] = plan;
  const Plain in(x);
  if (!(in.holds<float>() || in.holds<double>()) || in.size() == 0 || in.size() > most_values) {
    return nb::none();
  }
  const nb::object y = out.is_none() ? numpy_empty_like(x) : nb::borrow(out);
  const Plain target(y);
  const SmallCall call{static_cast<OperatorKind>(kind),
                       at_most,
                       batch_rank,
                       block_rank,
                       step,
                       weights,
                       center,
                       lower,
                       upper};
  const bool solved =
      in.holds<float>() ? call.solve<float>(in, target) : call.solve<double>(in, target);
  return solved ? y : nb::none();
} catch (const InvalidArgument&) {
  return nb::none();  // The general way refuses it too, in the caller's terms.
} catch (const nb::python_error& error) {
  // NumPy has no buffer for some types, and no array for some lists.
  if (!error.matches(PyExc_Exception)) throw;
  return nb::none();
}

}  // namespace

void bind_small_call(nb::module_& module) {
  const nb::module_ numpy = nb::module_::import_("numpy");
  numpy_array = nb::object(numpy.attr("ndarray")).release();
  numpy_scalar = nb::object(numpy.attr("generic")).release();
  numpy_asarray = nb::object(numpy.attr("asarray")).release();
  numpy_empty_like = nb::object(numpy.attr("empty_like")).release();
  const auto any = nb::arg().none();
  const auto plain = nb::arg();
  module.def("small_prox", small_prox, plain, plain, plain, any, any, any, any, any, any);
}

}  // namespace batchprox::python
