// Denoises a batch in host memory as real data need it: sentinels become gaps, wild samples are
// found, samples at one time are pooled, and long gaps and empty signals are left as they came.
#pragma once

#include <array>
#include <optional>
#include <vector>

#include "batchprox/denoise.hpp"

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

  // Only the direct method takes gaps and sample weights.
  [[nodiscard]] bool takes_gaps() const {
    return method == DenoiseMethod::direct ||
           (method == DenoiseMethod::automatic && operators.empty());
  }
};

// The sizes are those that DenoiseModel takes. Unlike there, `time` may repeat a value.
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
  // The number of wild samples, and where the first are.
  Index wild = 0;
  std::array<Index, 3> first_wild = {};
  bool noise_like = true;
  // Whether the automatic choice smoothed less than cross-validation asked for.
  bool held_back = false;
  // Whether the signal has too few samples, and was left as it came.
  bool empty = false;
  // Whether a long run of gaps at an end was filled by extending the signal.
  bool extended = false;
  // False in the zeros that stand for the findings of a run that version 0.1.0 began.
  bool known = true;
  std::array<char, 3> reserved = {};
};

struct SignalReport {
  double weight = 1;
  int noise_stride = 1;
  Findings findings;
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

// `backend` is Cpu or Staged.
template <class T>
[[nodiscard]] Reports denoise_batch(const Backend& backend, const Smoothing& smoothing,
                                    const SignalBatch<T>& batch, const Progress& progress);

}  // namespace batchprox::signals
