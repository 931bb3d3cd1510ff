// The vocabulary of every call: extents, element types, errors and the status of a problem.
#pragma once

#include <cstdint>
#include <stdexcept>
#include <string>
#include <string_view>
#include <type_traits>

namespace batchprox {

/// Every extent and offset.
using Index = std::int64_t;

/// IEEE binary16 storage, laid out as `__half` and NumPy's float16.
struct Float16 {
  std::uint16_t bits;
};

/// bfloat16 storage, laid out as `__nv_bfloat16`.
struct BFloat16 {
  std::uint16_t bits;
};

/// The type in which arithmetic on stored `T` is done: double for double, otherwise float.
template <class T>
using Real = std::conditional_t<std::is_same_v<T, double>, double, float>;

/// A fault in the arguments. It is thrown before anything is written.
struct InvalidArgument : std::invalid_argument {
  using std::invalid_argument::invalid_argument;

  /// The fault of one argument, or of its element at `position` unless that is negative. The
  /// message joins the three parts, as in "dim is 0; it must be at least 1".
  InvalidArgument(std::string_view argument, Index position, std::string_view complaint)
      : std::invalid_argument(std::string(argument)
                                  .append(position < 0 ? " " : "[")
                                  .append(position < 0 ? "" : std::to_string(position).append("] "))
                                  .append(complaint)),
        argument_size_(argument.size()),
        complaint_start_(std::string_view(what()).size() - complaint.size()),
        position_(position) {}

  /// The argument's name, as "weights"; empty if the fault lies with no single one.
  [[nodiscard]] std::string_view argument() const { return {what(), argument_size_}; }
  /// Which element of the argument is at fault; −1 for the whole of it.
  [[nodiscard]] Index position() const { return position_; }
  /// The rest of the message, for a caller that has its own name for the argument.
  [[nodiscard]] std::string_view complaint() const { return what() + complaint_start_; }

 private:
  std::size_t argument_size_ = 0;
  std::size_t complaint_start_ = 0;
  Index position_ = -1;
};

/// A failure of the CUDA runtime, or a request for a GPU where there is none.
struct CudaError : std::runtime_error {
  using std::runtime_error::runtime_error;
};

/// Device or pinned memory ran out.
struct OutOfDeviceMemory : CudaError {
  using CudaError::CudaError;
};

/// A `Progress` callback asked a solver to stop.
struct Cancelled : std::runtime_error {
  Cancelled() : std::runtime_error("cancelled") {}
};

/// What happened to one problem. The numbers are stored in files and never change.
enum class Status : std::int32_t {
  ok = 0,
  not_finite = 1,   ///< The data hold a NaN or an infinity. The result is NaN.
  bad_weight = 2,   ///< A weight is one that the operator cannot take. The result is NaN.
  bad_step = 3,     ///< The step is negative, NaN or too large. The result is NaN.
  bad_offsets = 4,  ///< The offsets are out of order or range. Unowned blocks are NaN.
  overflow = 5,     ///< The result does not fit the type.
  infeasible = 6,   ///< No point meets the constraint. The result is NaN.
  bad_bounds = 7,   ///< Bounds cross, or leave out the centre. The result is NaN.
};

/// A phrase for messages, such as "the data hold a NaN or an infinity".
[[nodiscard]] std::string_view describe(Status status);

/// The library's version, as "major.minor.patch".
[[nodiscard]] std::string_view version();

}  // namespace batchprox
