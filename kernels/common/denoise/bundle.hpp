// The memory in which `direct` solves a bundle: some consecutive problems of a batch.
#pragma once

#include <cstddef>

#include "common/denoise/batch.hpp"
#include "common/denoise/policy.hpp"

namespace batchprox::denoising {

// What is kept for each signal. Sums run over the samples that are not gaps, and e is √w (b − x).
enum class Field {
  // The data.
  offset,    // the first sample, which the sweeps subtract
  present,   // the number of samples
  mass,      // Σ w
  moment,    // Σ w (b − offset)
  energy,    // Σ w (b − offset)²
  infinite,  // NaN if a sample is infinite

  // The last sweep.
  slope,      // −½ d residual / dq
  residual,   // Σ e²
  roughness,  // ‖Lx‖²
  trace,      // of the matrix that takes b to x
  counted,    // the number of samples that it took
  largest,    // max |e|
  roots,      // Σ √|e|
  lagged,     // Σ e[k] e[k − lag], one field for each lag

  // The solver. The fields before these are also kept for each segment.
  q = lagged + policy::lags,  // the sweeps minimise ‖Lx‖² + q Σ w (x − b)²
  weight,                     // ω
  dual,                       // p
  wanted,                     // nonzero if the next sweep must cover this signal
  skipped,                    // DenoiseOptions::skipped

  // The choice of q.
  best_q,         // the best so far,
  best_score,     // with its score,
  best_kept,      // its degrees of freedom as a share of the samples,
  best_residual,  // and its residual
  center,         // of the search's present refinement
  rejected_q,     // the largest q whose errors did not look like noise, or 0
  stride,         // DenoiseOptions::noise_stride
  noise_like,     // DenoiseOptions::noise_like
  count,
};

BATCHPROX_HD constexpr Field operator+(Field field, int further) {
  return static_cast<Field>(static_cast<int>(field) + further);
}

// What a sweep yields. All but the first give `residual` and `roughness`.
enum class Pass {
  describe,        // the fields of the data
  score,           // `trace` and `counted`
  assess,          // those, and the fields from `largest` on
  newton,          // `slope`
  fit,             // x, in place of the data
  fit_and_assess,  // both
};

BATCHPROX_HD constexpr bool assesses(Pass pass) {
  return pass == Pass::assess || pass == Pass::fit_and_assess;
}
BATCHPROX_HD constexpr bool traces(Pass pass) { return pass == Pass::score || assesses(pass); }
BATCHPROX_HD constexpr bool fits(Pass pass) {
  return pass == Pass::fit || pass == Pass::fit_and_assess;
}

// The samples that one lane walks along: a whole signal, or on a GPU a part of a long one.
struct Segment {
  Index signal;  // within the bundle
  Index number;  // within the bundle
  Index first;   // sample of its signal
  Index length;
  Index origin;  // in `Bundle::data` and `Bundle::sample_weights`
};

// The signals of one problem, within its bundle.
struct Members {
  Index first;
  Index last;
};

// Segments stand side by side in packs of `width`, so that the lanes of a vector or of a warp
// each walk along one segment and together touch consecutive doubles.
struct Bundle {
  Index first_problem;
  Index first_signal;  // within the batch
  Index problems;
  Index signals;  // of all its problems
  Index samples;
  Index segments;  // of one signal
  Index segment_length;
  Index signal_capacity;
  Index segment_capacity;
  int width;
  int order;
  const double* time;

  Outcome* outcomes;
  double* fields;
  double* segment_fields;  // the same as `fields` if a signal is one segment
  double* data;
  double* sample_weights;  // null if all are 1

  [[nodiscard]] BATCHPROX_HD double& operator()(Field field, Index signal) const {
    BATCHPROX_ASSERT(field < Field::count && signal >= 0 && signal < signal_capacity);
    return fields[static_cast<Index>(field) * signal_capacity + signal];
  }

  [[nodiscard]] BATCHPROX_HD double& of_segment(Field field, Index number) const {
    BATCHPROX_ASSERT(field < Field::q && number >= 0 && number < segment_capacity);
    return segment_fields[static_cast<Index>(field) * segment_capacity + number];
  }

  // A field, added up over the segments of a signal.
  [[nodiscard]] BATCHPROX_HD double total(Field field, Index signal) const {
    double sum = 0;
    for (Index i = 0; i < segments; ++i) sum += of_segment(field, signal * segments + i);
    return sum;
  }

  [[nodiscard]] BATCHPROX_HD bool wants(Index signal) const {
    return (*this)(Field::wanted, signal) != 0;
  }

  [[nodiscard]] BATCHPROX_HD Index total_segments() const { return signals * segments; }

  // Where a segment starts in an array with `depth` doubles for each sample.
  [[nodiscard]] BATCHPROX_HD Index origin(Index number, int depth) const {
    BATCHPROX_ASSERT(number >= 0 && number < segment_capacity);
    const Index lane = number % width;
    return (number - lane) * segment_length * depth + lane;
  }

  [[nodiscard]] BATCHPROX_HD Segment segment(Index number) const {
    const Index signal = segments == 1 ? number : number / segments;
    const Index first = (number - signal * segments) * segment_length;
    return {signal, number, first, smaller(segment_length, samples - first), origin(number, 1)};
  }

  // Where sample k of a segment lies in `data` and in `sample_weights`.
  [[nodiscard]] BATCHPROX_HD Index position(const Segment& segment, Index k) const {
    BATCHPROX_ASSERT(k >= 0 && k < segment.length);
    return segment.origin + k * width;
  }
};

BATCHPROX_HD Members members(const UntypedBatch& batch, Index problem) {
  return {problem * batch.signals, (problem + 1) * batch.signals};
}

// For each sample, the backward sweep leaves this many doubles of history for the forward one.
BATCHPROX_HD constexpr int history_depth(int order) { return order + 1; }

// The sizes of a batch's bundles.
struct BundleLayout {
  Index problems;
  Index width;
  Index segment_length;
  Index segments;  // of one signal
  Index signal_capacity;
  Index segment_capacity;
  bool weighted;
  // The doubles of history for one segment.
  Index history;

  template <class T>
  BundleLayout(const SignalBatch<T>& batch, Index bundle_problems, Index pack_width, Index length)
      : problems(bundle_problems),
        width(pack_width),
        segment_length(length),
        segments(divide_up(batch.samples, length)),
        signal_capacity(divide_up(problems * batch.signals, width) * width),
        segment_capacity(divide_up(problems * batch.signals * segments, width) * width),
        weighted(batch.sample_weights != nullptr),
        history(length * history_depth(batch.order)) {}

  [[nodiscard]] BATCHPROX_HD Index values() const { return segment_capacity * segment_length; }

  // Without the history.
  [[nodiscard]] BATCHPROX_HD Index doubles() const {
    return input_doubles() + field_doubles() + segment_field_doubles() +
           problems * static_cast<Index>(sizeof(Outcome) / sizeof(double));
  }

  [[nodiscard]] BATCHPROX_HD Bundle bundle(const UntypedBatch& batch, Index index,
                                           double* memory) const {
    const Index count = smaller(problems, batch.problems - index * problems);
    BATCHPROX_ASSERT(count > 0);
    double* const fields = memory + input_doubles();
    double* const after_fields = fields + field_doubles();
    return {.first_problem = index * problems,
            .first_signal = index * problems * batch.signals,
            .problems = count,
            .signals = count * batch.signals,
            .samples = batch.samples,
            .segments = segments,
            .segment_length = segment_length,
            .signal_capacity = signal_capacity,
            .segment_capacity = segment_capacity,
            .width = static_cast<int>(width),
            .order = batch.order,
            .time = batch.time,
            .outcomes = reinterpret_cast<Outcome*>(after_fields + segment_field_doubles()),
            .fields = fields,
            .segment_fields = segments == 1 ? fields : after_fields,
            .data = memory,
            .sample_weights = weighted ? memory + values() : nullptr};
  }

 private:
  [[nodiscard]] BATCHPROX_HD Index input_doubles() const { return values() * (weighted ? 2 : 1); }
  [[nodiscard]] BATCHPROX_HD Index field_doubles() const {
    return signal_capacity * static_cast<Index>(Field::count);
  }
  [[nodiscard]] BATCHPROX_HD Index segment_field_doubles() const {
    return segments == 1 ? 0 : segment_capacity * static_cast<Index>(Field::q);
  }
};

// The lanes of a sweep that takes one segment at a time.
struct OneLane {
  using Value = double;
  BATCHPROX_HD static double load(const double* from) { return *from; }
  BATCHPROX_HD static void store(double* to, double value) { *to = value; }
  BATCHPROX_HD static double if_nan(double test, double yes, double no) {
    return std::isnan(test) ? yes : no;
  }
  BATCHPROX_HD static double abs(double value) { return std::abs(value); }
  BATCHPROX_HD static double max(double a, double b) { return larger(a, b); }
  BATCHPROX_HD static double sqrt(double value) { return std::sqrt(value); }
  BATCHPROX_HD static double rough_sqrt(double value) {
    return std::sqrt(static_cast<float>(value));
  }
};

}  // namespace batchprox::denoising
