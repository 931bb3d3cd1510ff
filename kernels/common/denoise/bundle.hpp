// The memory in which `direct` solves a bundle: some consecutive problems of a batch.
#pragma once

#include <cstddef>

#include "common/denoise/batch.hpp"
#include "common/denoise/policy.hpp"

namespace batchprox::denoising {

// What is kept for each signal. Sums run over the samples that are not gaps.
enum class Field {
  // The data.
  offset,    // the first sample, which the sweeps subtract
  present,   // the number of samples
  mass,      // Σ w
  moment,    // Σ w (b − offset)
  energy,    // Σ w (b − offset)²
  infinite,  // NaN if a sample is infinite
  low,       // min b
  high,      // max b

  // The last sweep.
  slope,      // −½ d residual / dq
  residual,   // Σ w (b − x)²
  roughness,  // ‖Lx‖²

  // The choice, for each segment only.
  variance,  // Σ σ²
  head,      // the evidence of its own cells, as seen from before it
  tail,      // and from after it
  fade,      // of the evidence that crosses it
  votes,
  voters,

  // The solver. The fields before these are also kept for each segment.
  q,        // the sweeps minimise ‖Lx‖² + q Σ w (x − b)²
  weight,   // ω
  dual,     // p
  wanted,   // nonzero if the next sweep must cover this signal
  skipped,  // DenoiseOptions::skipped
  count,
};

// What a sweep yields.
enum class Pass {
  describe,  // the fields of the data
  score,     // `residual` and `trace` for each cell
  newton,    // `slope`, `residual` and `roughness`
  fit,       // x in place of the data, `residual` and `roughness`
};

// What the choice keeps for `policy::cell` consecutive samples.
struct Cell {
  enum Part {
    variance,  // of the noise
    risk,      // of the smoothing so far,
    height,    // and its log₂ λ
    residual,  // Σ w (b − x)² on the present rung
    trace,     // Σ h on that rung
    evidence,  // against that rung
    depth,
    // These then take the places of the sweep's sums.
    excess = residual,
    fade = trace,
  };

  double* first;
  Index width;

  BATCHPROX_HD double& operator[](Part part) const { return first[part * width]; }
};

// The cells of one segment.
struct Cells {
  Cell first;
  Index count;

  BATCHPROX_HD Cell operator[](Index c) const {
    BATCHPROX_ASSERT(c >= 0 && c < count);
    return {first.first + c * Cell::depth * first.width, first.width};
  }
};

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
  // For the choice only. Its weights replace the caller's, if there are any.
  double* chosen_weights;
  double* cells;
  Index* positions;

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

  // The list of a signal's samples that are not gaps, or null if that is all of them.
  [[nodiscard]] BATCHPROX_HD Index* positions_of(Index signal) const {
    return (*this)(Field::present, signal) < samples ? positions + signal * samples : nullptr;
  }

  [[nodiscard]] BATCHPROX_HD Index segment_cells() const {
    return divide_up(segment_length, policy::cell);
  }

  [[nodiscard]] BATCHPROX_HD Cells cells_of(const Segment& segment) const {
    const Index lane = segment.number % width;
    return {{cells + (segment.number - lane) * segment_cells() * Cell::depth + lane, width},
            divide_up(segment.length, policy::cell)};
  }

  [[nodiscard]] BATCHPROX_HD Cell cell_of_signal(Index signal, Index c) const {
    const Index part = segments == 1 ? 0 : c / segment_cells();
    return cells_of(segment(signal * segments + part))[c - part * segment_cells()];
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
  bool choose;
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
        choose(batch.choose),
        history(length * history_depth(batch.order)) {}

  [[nodiscard]] BATCHPROX_HD Index values() const { return segment_capacity * segment_length; }

  // Without the history.
  [[nodiscard]] BATCHPROX_HD Index doubles() const {
    return input_doubles() + choice_doubles() + field_doubles() + segment_field_doubles() +
           problems * static_cast<Index>(sizeof(Outcome) / sizeof(double));
  }

  [[nodiscard]] BATCHPROX_HD Bundle bundle(const UntypedBatch& batch, Index index,
                                           double* memory) const {
    const Index count = smaller(problems, batch.problems - index * problems);
    BATCHPROX_ASSERT(count > 0);
    double* const fields = memory + input_doubles() + choice_doubles();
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
            .sample_weights = weighted ? memory + values() : nullptr,
            .chosen_weights = choose ? memory + values() : nullptr,
            .cells = choose ? memory + input_doubles() + values() : nullptr,
            .positions = choose ? reinterpret_cast<Index*>(memory + input_doubles()) : nullptr};
  }

 private:
  [[nodiscard]] BATCHPROX_HD Index input_doubles() const {
    return values() * (weighted || choose ? 2 : 1);
  }
  [[nodiscard]] BATCHPROX_HD Index choice_doubles() const {
    return choose
               ? values() + segment_capacity * divide_up(segment_length, policy::cell) * Cell::depth
               : 0;
  }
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
  BATCHPROX_HD static double min(double a, double b) { return smaller(a, b); }
  BATCHPROX_HD static double max(double a, double b) { return larger(a, b); }
};

}  // namespace batchprox::denoising
