// The Whittaker smoother, min ‖Lx‖² + q Σ w (x − b)², for one segment in each lane.
//
// This is a banded QR solve in the basis of state-inl.h. A backward sweep eliminates each (Lx)ₖ in
// turn, and a forward sweep recovers x. Nothing divides by q or by w, so q = 0 gives the
// least-squares polynomial, and a gap is only a weight of 0. `Lanes` is as OneLane.
//
// Each loop reads the next sample's values before it works on the present one. A GPU issues in
// order, and would otherwise wait for memory and for arithmetic in turn.
#if defined(BATCHPROX_DENOISE_SMOOTHER_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef BATCHPROX_DENOISE_SMOOTHER_INL_H
#undef BATCHPROX_DENOISE_SMOOTHER_INL_H
#else
#define BATCHPROX_DENOISE_SMOOTHER_INL_H
#endif

#include "common/denoise/bundle.hpp"
#include "common/denoise/state-inl.h"

BATCHPROX_BEFORE_TARGET;
namespace batchprox::denoising::BATCHPROX_TARGET {

template <class Lanes, int order>
class Smoother {
  using V = typename Lanes::Value;
  static constexpr int top = order - 1;

 public:
  // A sample as it is stored.
  struct Reading {
    V value;
    V weight;
  };
  // The same about the offset, with a gap as a value and weight of 0.
  struct Sample {
    V value;
    V weight;
  };

  // Takes a pack of segments. `history` is that of its first lane.
  BATCHPROX_HD Smoother(const Bundle& bundle, const Segment& segment, double* history)
      : bundle_(bundle),
        number_(segment.number),
        data_(bundle.data + segment.origin),
        weights_(bundle.sample_weights == nullptr ? nullptr
                                                  : bundle.sample_weights + segment.origin),
        time_(bundle.time == nullptr ? nullptr : bundle.time + segment.first),
        history_(history),
        cells_(bundle.cells == nullptr ? Cells{} : bundle.cells_of(segment)),
        width_(bundle.width),
        samples_(segment.length),
        timed_(bundle.samples - segment.first),
        offset_(Lanes::load(&bundle(Field::offset, segment.signal))),
        q_(Lanes::load(&bundle(Field::q, segment.signal))) {
    BATCHPROX_ASSERT(bundle.order == order);
  }

  // For a segment that is a whole signal.
  BATCHPROX_HD void run(Pass pass) const {
    const Cost<V, order> cost = eliminate(Cost<V, order>::none());
    substitute(pass, minimise(cost, pass == Pass::score));
    if (pass != Pass::newton) return;
    V form[order];
    BATCHPROX_UNROLL
    for (int j = 0; j < order; ++j) form[j] = 0.0;
    const V slope = differentiate(form);
    put(Field::slope, add_first_state(slope, cost, form));
  }

  [[nodiscard]] BATCHPROX_HD Index samples() const { return samples_; }

  [[nodiscard]] BATCHPROX_HD Reading read(Index k) const {
    Reading reading{Lanes::load(data_ + position(k)), 1.0};
    if (weights_ != nullptr) reading.weight = Lanes::load(weights_ + position(k));
    return reading;
  }

  [[nodiscard]] BATCHPROX_HD Sample sample(const Reading& reading) const {
    const V value = reading.value;
    return {Lanes::if_nan(value, 0.0, value - offset_), Lanes::if_nan(value, 0.0, reading.weight)};
  }

  // Differences that reach past the last sample cost nothing, so any spacing but 0 serves there.
  [[nodiscard]] BATCHPROX_HD Spacing<order> spacing(Index k) const {
    Spacing<order> result;
    BATCHPROX_UNROLL
    for (int j = 0; j < order; ++j) {
      const bool timed = time_ != nullptr && k + j + 1 < timed_;
      result.level[j] = timed ? time_[k + j + 1] - time_[k] : 1;
    }
    return result;
  }

  // The inverse of the price of a change in the top of the state, over one step.
  [[nodiscard]] BATCHPROX_HD V freedom(const Spacing<order>& step) const {
    return q_ * (step.level[top] * step.level[top]);
  }

  // Turns the cost after a sample into the cost from that sample on.
  BATCHPROX_HD void step_back(Cost<V, order>& cost, const Spacing<order>& step,
                              const Sample& here) const {
    // Only the top row holds (Lx)ₖ, so minimising over it only lightens that row.
    Row<V, order> carry = cost.rows[top];
    carry.weight = carry.weight / (1.0 + freedom(step) * carry.weight);
    pull_back(carry.factor, step, top);
    BATCHPROX_UNROLL
    for (int j = top; j > 0; --j) {
      pull_back(cost.rows[j - 1].factor, step, j - 1);
      cost.rows[j] = rotate(carry, cost.rows[j - 1], j);
    }
    cost.rows[0] = rotate(carry, Row<V, order>::unit(0, here.weight, here.value), 0);
  }

  // From the cost after the segment, writes its history and returns the cost from its start.
  [[nodiscard]] BATCHPROX_HD Cost<V, order> eliminate(Cost<V, order> cost) const {
    Reading next = read(samples_ - 1);
    for (Index k = samples_ - 1; k >= 0; --k) {
      const Sample here = sample(next);
      if (k > 0) next = read(k - 1);
      const Row<V, order>& row = cost.rows[top];
      BATCHPROX_UNROLL
      for (int i = 0; i < top; ++i) Lanes::store(slot(k, i), row.factor[i]);
      Lanes::store(slot(k, weight_slot), row.weight);
      Lanes::store(slot(k, target_slot), row.target);
      step_back(cost, spacing(k), here);
    }
    return cost;
  }

  // From the estimate at the segment's start, finds x and the segment's sums. For the slope it
  // leaves z in the history.
  BATCHPROX_HD void substitute(Pass pass, Estimate<V, order> estimate) const {
    V(&state)[order] = estimate.state;
    V residual = 0.0;
    V roughness = 0.0;
    V trace = 0.0;
    Row<V, order> next_row = recall(0);
    Reading next = read(0);
    for (Index k = 0; k < samples_; ++k) {
      const Row<V, order> row = next_row;
      const Sample here = sample(next);
      if (k + 1 < samples_) {
        next_row = recall(k + 1);
        next = read(k + 1);
      }
      const V error = here.value - state[0];
      residual = residual + here.weight * error * error;
      if (pass == Pass::fit) Lanes::store(data_ + position(k), offset_ + state[0]);

      const Spacing<order> step = spacing(k);
      const V kept = 1.0 / (1.0 + freedom(step) * row.weight);
      const V gain = freedom(step) * (kept * row.weight);
      V below[order] = {};
      V miss = row.target - state[top];
      BATCHPROX_UNROLL
      for (int i = 0; i < top; ++i) {
        state[i] = state[i] + step.level[i] * state[i + 1];
        miss = miss - row.factor[i] * state[i];
        below[i] = gain * row.factor[i];
      }
      state[top] = state[top] + gain * miss;

      // Lx = q z, and Lᵀz = W (b − x).
      const V z = step.level[top] * (kept * row.weight) * miss;
      roughness = roughness + (q_ * z) * (q_ * z);
      if (pass == Pass::newton) Lanes::store(slot(k, target_slot), z);
      if (pass == Pass::score) {
        trace = trace + here.weight * estimate.covariance.entry[0][0];
        estimate.covariance.advance(step);
        estimate.covariance.mix(top, kept, below, freedom(step) * kept);
        if ((k + 1) % policy::cell != 0 && k + 1 < samples_) continue;
        const Cell cell = cells_[k / policy::cell];
        Lanes::store(&cell[Cell::residual], residual);
        Lanes::store(&cell[Cell::trace], trace);
        residual = trace = 0.0;
      }
    }
    put(Field::residual, residual);
    put(Field::roughness, roughness);
  }

  // The slope is zᵀL (qW + LᵀL)⁻¹ Lᵀz: a sum of squares, from one more backward sweep. This returns
  // the segment's share, and takes `form`, a linear form in the state, from its end to its start.
  [[nodiscard]] BATCHPROX_HD V differentiate(V (&form)[order]) const {
    V slope = 0.0;
    Row<V, order> next_row = recall(samples_ - 1);
    for (Index k = samples_ - 1; k >= 0; --k) {
      const Row<V, order> row = next_row;
      if (k > 0) next_row = recall(k - 1);
      const Spacing<order> step = spacing(k);
      const double reach = step.level[top];
      const V z = row.target;
      const V kept = 1.0 / (1.0 + freedom(step) * row.weight);
      const V drive = z + q_ * reach * form[top];
      slope = slope + kept * drive * drive;
      BATCHPROX_UNROLL
      for (int i = 0; i < top; ++i) {
        form[i] = form[i] - kept * row.weight * reach * row.factor[i] * drive;
      }
      form[top] = kept * (form[top] - row.weight * reach * z);
      pull_back(form, step, top);
    }
    return slope;
  }

  // Completes the slope with the terms of the state at the signal's first sample.
  [[nodiscard]] BATCHPROX_HD V add_first_state(V slope, const Cost<V, order>& cost,
                                               V (&form)[order]) const {
    BATCHPROX_UNROLL
    for (int j = top; j >= 0; --j) {
      slope = slope + q_ * form[j] * form[j] / cost.rows[j].weight;
      BATCHPROX_UNROLL
      for (int i = 0; i < j; ++i) form[i] = form[i] - cost.rows[j].factor[i] * form[j];
    }
    return slope;
  }

  BATCHPROX_HD void put(Field field, V value) const {
    Lanes::store(&bundle_.of_segment(field, number_), value);
  }

 private:
  [[nodiscard]] BATCHPROX_HD Index position(Index k) const {
    BATCHPROX_ASSERT(k >= 0 && k < bundle_.segment_length);
    return k * width_;
  }

  // The history of sample k is the top row of the cost after it: its factors below the 1, its
  // weight and its target.
  static constexpr int weight_slot = top;
  static constexpr int target_slot = top + 1;
  [[nodiscard]] BATCHPROX_HD double* slot(Index k, int j) const {
    BATCHPROX_ASSERT(k >= 0 && k < samples_ && j < history_depth(order));
    return history_ + (k * history_depth(order) + j) * width_;
  }

  [[nodiscard]] BATCHPROX_HD Row<V, order> recall(Index k) const {
    Row<V, order> row;
    row.weight = Lanes::load(slot(k, weight_slot));
    row.target = Lanes::load(slot(k, target_slot));
    BATCHPROX_UNROLL
    for (int i = 0; i < top; ++i) row.factor[i] = Lanes::load(slot(k, i));
    row.factor[top] = 1.0;
    return row;
  }

  const Bundle& bundle_;
  Index number_;
  double* data_;
  const double* weights_;
  const double* time_;
  double* history_;
  Cells cells_;
  int width_;
  Index samples_;
  Index timed_;  // the samples from the segment's start to the signal's end
  V offset_;
  V q_;
};

}  // namespace batchprox::denoising::BATCHPROX_TARGET
BATCHPROX_AFTER_TARGET;

#endif
