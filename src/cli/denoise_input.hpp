// The signals of `batchprox denoise`, from a table or an array, and the model that its flags give.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "batchprox/denoise.hpp"
#include "cli/command.hpp"
#include "io/matrix_market.hpp"
#include "io/table.hpp"

namespace batchprox::cli {

// Numbers that all problems share, or that each has its own of. They are read a chunk at a time.
class BatchValues {
 public:
  BatchValues() = default;
  BatchValues(std::vector<double> values) : shared_(std::move(values)) {}
  BatchValues(io::NpyReader file, Index per_problem)
      : file_(std::move(file)), per_problem_(per_problem) {}

  [[nodiscard]] bool empty() const { return !file_ && shared_.empty(); }
  [[nodiscard]] Index per_problem() const { return per_problem_; }
  [[nodiscard]] Index shared() const { return static_cast<Index>(shared_.size()); }

  template <class T>
  void read(Index first_problem, Index problems, std::vector<T>& values) const {
    if (file_) {
      values.resize(problems * per_problem_);
      file_->read(first_problem * per_problem_, View<T>(values));
    } else {
      values.assign(shared_.begin(), shared_.end());
    }
  }

 private:
  std::optional<io::NpyReader> file_;
  Index per_problem_ = 0;
  std::vector<double> shared_;
};

struct DenoiseInput {
  // Reads the files, and refuses flags that do not fit them.
  explicit DenoiseInput(Context& context);

  [[nodiscard]] std::string signal_name(Index signal) const;
  // Refuses a gap among `values`, which start at a problem, if the method takes none.
  template <class T>
  void check_gaps(View<const T> values, Index first_problem) const;

  std::string path;
  SignalShape shape;
  // That of an array of the result.
  std::vector<Index> array_shape;
  bool float32 = false;
  // Whether the array is in Fortran order.
  bool scattered = false;

  std::optional<io::Table> table;
  // Of the table: the signals, and what a plot shows them against.
  std::vector<Index> columns;
  std::optional<Index> axis;
  bool axis_is_ordered = false;

  BatchValues signals, start, lambda, weights, noise, sample_weights;
  std::vector<double> time;
  std::vector<io::CsrMatrix> operators;
  int order = 2;
  DenoiseMethod method = DenoiseMethod::automatic;
  std::optional<double> tolerance;
  std::optional<Index> max_iterations;

 private:
  [[nodiscard]] bool takes_gaps() const;
  void read_flags(const Arguments& arguments);
  void read_array(Context& context);
  void read_table(Context& context);
  void choose_columns(const Arguments& arguments, const std::vector<Index>& reserved);
  void read_time_column(Index column);
  void read_weight_columns(const std::vector<Index>& weight_columns);
  void check_enough_samples(const std::vector<double>& values) const;
  void survey_layout(Console& console);
  void read_parameters(const Arguments& arguments);
};

}  // namespace batchprox::cli
