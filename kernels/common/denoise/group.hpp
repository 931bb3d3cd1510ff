// The memory in which `direct` solves a group of problems together.
#pragma once

#include <cstddef>

#include "common/denoise/batch.hpp"

namespace batchprox::denoising {

// What is kept for each signal. Sums run over the samples that are not gaps.
enum class Field {
  offset,       // the first sample, which the sweeps subtract
  present,      // the number of samples
  mean_weight,  // of w
  energy,       // Σ w (b − offset)²
  infinite,     // NaN if a sample is infinite
  q,            // the sweeps minimise ‖Lx‖² + q Σ w (x − b)²
  residual,     // Σ w (x − b)²
  roughness,    // ‖Lx‖²
  slope,        // −½ d residual / dq
  trace,        // of the matrix that takes b to x
  weight,       // ω
  dual,         // p
  best_q,       // the best that the search for q has seen,
  best_score,   // with its score
  best_trace,   // and its degrees of freedom, as a share of the samples
  center,       // of the search's present refinement
  stride,       // DenoiseOptions::noise_stride
  wanted,       // nonzero if the next sweep must cover this signal
  count,
};

// What a sweep yields, besides `residual` and `roughness`.
enum class Pass {
  survey,  // only the fields from `offset` to `infinite`
  score,   // `trace` and `present`
  newton,  // `slope`
  fit,     // x, in place of the data
};

// Signals stand side by side in packs of `width`, so that the lanes of a vector or of a warp
// each walk along one signal and together touch consecutive doubles.
struct Group {
  Index first_problem;
  int problems;
  int width;
  Index signals;  // of all its problems
  Index samples;
  Index capacity;  // signals, as a multiple of the width
  int order;
  const double* time;

  Outcome* outcomes;
  double* fields;
  double* data;
  double* sample_weights;  // null if all are 1

  [[nodiscard]] BATCHPROX_HD double& operator()(Field field, Index signal) const {
    return fields[static_cast<Index>(field) * capacity + signal];
  }

  // Where a signal starts in `data` and in `sample_weights`.
  [[nodiscard]] BATCHPROX_HD Index column(Index signal) const {
    return signal / width * samples * width + signal % width;
  }
};

// The sizes of a batch's groups.
struct GroupLayout {
  Index problems;
  Index width;
  Index capacity;
  // Per signal, the doubles of data and sample weights, and those that a sweep needs as scratch.
  Index inputs;
  Index factors;

  template <class T>
  GroupLayout(const Batch<T>& batch, Index group_problems, Index pack_width)
      : problems(group_problems),
        width(pack_width),
        capacity(divide_up(group_problems * batch.signals, pack_width) * pack_width),
        inputs(batch.samples * (batch.sample_weights == nullptr ? 1 : 2)),
        factors(batch.samples * (batch.order + 1)) {}

  // Without the sweeps' scratch.
  [[nodiscard]] BATCHPROX_HD Index doubles() const {
    return capacity * (static_cast<Index>(Field::count) + inputs) +
           problems * static_cast<Index>(sizeof(Outcome) / sizeof(double));
  }

  template <class T>
  [[nodiscard]] BATCHPROX_HD Group group(const Batch<T>& batch, Index index, double* memory) const {
    const Index count = smaller(problems, batch.problems - index * problems);
    double* const fields = memory + capacity * inputs;
    return {.first_problem = index * problems,
            .problems = static_cast<int>(count),
            .width = static_cast<int>(width),
            .signals = count * batch.signals,
            .samples = batch.samples,
            .capacity = capacity,
            .order = batch.order,
            .time = batch.time,
            .outcomes =
                reinterpret_cast<Outcome*>(fields + capacity * static_cast<Index>(Field::count)),
            .fields = fields,
            .data = memory,
            .sample_weights =
                batch.sample_weights == nullptr ? nullptr : memory + capacity * batch.samples};
  }
};

// The lanes of a sweep that takes one signal at a time.
struct OneLane {
  using Value = double;
  BATCHPROX_HD static double load(const double* from) { return *from; }
  BATCHPROX_HD static void store(double* to, double value) { *to = value; }
  BATCHPROX_HD static double if_nan(double test, double yes, double no) {
    return std::isnan(test) ? yes : no;
  }
};

}  // namespace batchprox::denoising
