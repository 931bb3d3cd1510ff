// The flags of `batchprox denoise` that mean the same for an array and for a table.
#pragma once

#include <cmath>
#include <optional>
#include <string>
#include <vector>

#include "cli/command.hpp"
#include "io/arrays/matrix_market.hpp"
#include "signals/signal_batch.hpp"

namespace batchprox::cli {

// Numbers with `width` values for each unit, which is a signal or a problem. They are in a file
// that is read a chunk at a time, or else in memory, where they repeat along the batch.
class BatchValues {
 public:
  BatchValues() = default;
  BatchValues(std::vector<double> values, Index width)
      : shared_(std::move(values)), width_(width) {}
  BatchValues(io::NpyReader file, Index width) : file_(std::move(file)), width_(width) {}

  [[nodiscard]] bool empty() const { return !file_ && shared_.empty(); }
  [[nodiscard]] Index shared_values() const { return std::ssize(shared_); }
  // What `read` gives for each unit, at most.
  [[nodiscard]] Index values_per_unit(bool spelled_out) const {
    return file_ || (spelled_out && !empty()) ? width_ : 0;
  }

  // Shared values come once, for the library to repeat, unless they are to be `spelled_out`.
  template <class T>
  void read(Index first, Index units, bool spelled_out, std::vector<T>& values) const {
    if (!file_ && (!spelled_out || shared_.empty())) {
      return values.assign(shared_.begin(), shared_.end());
    }
    values.resize(units * width_);
    if (file_) return file_->read(first * width_, View<T>(values));
    for (std::size_t i = 0; i < values.size(); ++i) {
      values[i] = static_cast<T>(shared_[(first * width_ + i) % shared_.size()]);
    }
  }

 private:
  std::optional<io::NpyReader> file_;
  std::vector<double> shared_;
  Index width_ = 0;
};

// A flag's numbers, whose shape is the end of `full`, from the last extent to all of them. With
// `spread`, one number stands for that many. `rule` says all this in a refusal.
[[nodiscard]] BatchValues trailing_values(const Arguments& arguments, std::string_view flag,
                                          const std::vector<Index>& full, Index width, Index spread,
                                          std::string_view rule);

// λ, ω and the noise for problems of so many signals, before --each takes them apart.
struct DenoiseParameters {
  DenoiseParameters(const Arguments& arguments, Index problems, Index signals);

  BatchValues lambda, weights, noise;
};

class DenoiseFlags {
 public:
  // Refuses flags that do not fit each other.
  explicit DenoiseFlags(const Context& context);
  // `smoothing` refers to the operators.
  DenoiseFlags(const DenoiseFlags&) = delete;
  DenoiseFlags& operator=(const DenoiseFlags&) = delete;

  // Refuses operators that do not fit a problem.
  void check_operators(const SignalShape& shape) const;
  // Refuses the first gap, if the method takes none. `place` names it by its position in `values`.
  template <class T, class Place>
  void check_gaps(const std::vector<T>& values, const Place& place) const {
    for (std::size_t i = 0; i < values.size() && !smoothing.takes_gaps(); ++i) {
      if (std::isnan(values[i])) refuse_gap(place(static_cast<Index>(i)));
    }
  }
  // A flag's array, which must have the result's shape.
  [[nodiscard]] io::NpyReader open_like_result(std::string_view flag,
                                               const std::vector<Index>& shape) const;
  // Rounds one signal's results for a table.
  void round(View<const double> data, View<double> results) const;
  // What --backend auto weighs for a batch of this shape.
  [[nodiscard]] Work work(const SignalShape& shape, bool float32) const;
  // As "differences of order 2".
  [[nodiscard]] std::string model_text() const;

  const Arguments& arguments;
  std::string input, output, plot;
  signals::Smoothing smoothing;
  bool each, lambda_given, time_given;

 private:
  [[noreturn]] void refuse_gap(const std::string& place) const;

  std::optional<Index> digits_;
  std::vector<io::CsrMatrix> matrices_;
  std::vector<SparseMatrix> operators_;
};

// A .npy file, which is unpacked in memory if it ends in .gz.
[[nodiscard]] io::NpyReader open_array(const std::string& path, Index max_bytes = 0);
[[nodiscard]] bool names_array(std::string_view path);

// The two kinds of input.
Exit denoise_array(Context& context, const DenoiseFlags& flags);
Exit denoise_table(Context& context, const DenoiseFlags& flags);

}  // namespace batchprox::cli
