// Denoises a batch in host memory as real data need it: sentinels become gaps, samples are put in
// order and pooled where they share a time, and what no smoothing can know stays missing.
#pragma once

#include <array>
#include <cmath>
#include <optional>
#include <vector>

#include "batchprox/denoise.hpp"
#include "signals/remarks.hpp"

namespace batchprox::signals {

// What holds for every problem of a run.
struct Smoothing {
  int order = 2;
  View<const SparseMatrix> operators = {};
  DenoiseMethod method = DenoiseMethod::automatic;
  std::optional<double> tolerance = {};
  std::optional<Index> max_iterations = {};

  bool sentinels = true;
  bool robust = false;
  std::optional<Index> max_gap = {};
  // The threads that look through the data, whichever back end solves.
  Cpu host = {};
  // How a refusal spells the options.
  Remarks::Style style = Remarks::Style::flags;

  // Only the direct method takes gaps and sample weights.
  [[nodiscard]] bool takes_gaps() const {
    return method == DenoiseMethod::direct ||
           (method == DenoiseMethod::automatic && operators.empty());
  }
};

// The sizes are those that DenoiseModel takes. Unlike there, `time` may be in any order, and repeat
// a value.
template <class T>
struct SignalBatch {
  SignalShape shape;
  // The signals, which the result replaces.
  View<T> values = {};
  View<const double> time = {};
  // Empty if λ is to be chosen.
  View<const double> lambda = {};
  View<const double> weights = {};
  View<const double> noise = {};
  View<const T> sample_weights = {};
  View<const T> start = {};
  // An optional output with no λ: the sample weights that repeat the result.
  View<T> chosen_weights = {};
};

struct ProblemReport {
  double objective = 0, gap = 0, lambda = 0;
  Index iterations = 0;
  Status status = Status::ok;
  bool converged = false;
};

// What was found in one signal, and done to it. A stopped run keeps these bytes on disk, so the
// layout is a stored format.
struct Findings {
  // The root mean square of the change, and the standard deviation before it.
  double removed = 0, spread = 0;
  // The samples that are not gaps.
  Index present = 0;
  // The gaps that were filled, their longest run, and those that stay.
  Index filled = 0, longest_filled = 0, unfilled = 0;
  // The number of sentinels, and the value of one.
  Index sentinels = 0;
  double sentinel = 0;
  // The number of samples that `robust` gave no weight, and where the first are.
  Index wild = 0;
  std::array<Index, 3> first_wild = {};
  std::array<char, 2> unused = {};
  // Whether the signal has too few samples, and was left as it came.
  bool empty = false;
  char unused_too = 0;
  // False in the zeros that stand for the findings of a run that version 0.1.0 began.
  bool known = true;
  std::array<char, 3> reserved = {};
};

struct SignalReport {
  // Its ω, and the level of noise that the automatic choice found in it.
  double weight = 1, noise = 0;
  Findings findings;

  [[nodiscard]] bool failed() const { return std::isnan(findings.removed) && !findings.empty; }
};

struct Reports {
  std::vector<ProblemReport> problems;
  std::vector<SignalReport> signals;
};

// The arguments of the library's `denoise` that stand for these.
template <class T>
[[nodiscard]] DenoiseModel<T> model_of(const Smoothing& smoothing, const SignalBatch<T>& batch) {
  DenoiseModel<T> model{.weights = batch.weights,
                        .noise = batch.noise,
                        .order = smoothing.order,
                        .time = batch.time,
                        .operators = smoothing.operators,
                        .sample_weights = batch.sample_weights};
  if (batch.lambda.size() == 1) model.lambda = batch.lambda[0];
  if (batch.lambda.size() > 1) model.lambda = batch.lambda;
  return model;
}

[[nodiscard]] DenoiseSettings settings_of(const Smoothing& smoothing, bool float32);

// Whether a signal has no gap and no sentinel, so that the solver can take it as it is.
template <class T>
[[nodiscard]] bool is_plain(const Smoothing& smoothing, View<const T> signal);

// About the most host memory that `denoise_batch` takes, the solver's scratch included: for each
// value of the batch, and once. `weighted` says whether there are sample weights.
struct Footprint {
  Index per_value, fixed;
};
template <class T>
[[nodiscard]] Footprint footprint_of(const Backend& backend, const Smoothing& smoothing,
                                     const SignalBatch<T>& batch, bool weighted);

// `backend` is Cpu or Staged.
template <class T>
[[nodiscard]] Reports denoise_batch(const Backend& backend, const Smoothing& smoothing,
                                    const SignalBatch<T>& batch, const Progress& progress);

}  // namespace batchprox::signals
