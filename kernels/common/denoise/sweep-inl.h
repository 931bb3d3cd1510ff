// The sweeps of `direct` over one pack of segments: the smoother, and the sums before and after it.
#if defined(BATCHPROX_DENOISE_SWEEP_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef BATCHPROX_DENOISE_SWEEP_INL_H
#undef BATCHPROX_DENOISE_SWEEP_INL_H
#else
#define BATCHPROX_DENOISE_SWEEP_INL_H
#endif

#include "common/denoise/noise.hpp"
#include "common/denoise/smoother-inl.h"

BATCHPROX_BEFORE_TARGET;
namespace batchprox::denoising::BATCHPROX_TARGET {

// Finds the fields of the data, about the segment's own first sample.
template <class Lanes>
BATCHPROX_HD void describe_data(const Bundle& bundle, const Segment& segment) {
  using V = typename Lanes::Value;
  V offset = not_a_number<double>;
  V present = 0.0;
  V mass = 0.0;
  V moment = 0.0;
  V energy = 0.0;
  V infinite = 0.0;
  for (Index k = 0; k < segment.length; ++k) {
    const Index at = bundle.position(segment, k);
    const V value = Lanes::load(bundle.data + at);
    V weight = 1.0;
    if (bundle.sample_weights != nullptr) weight = Lanes::load(bundle.sample_weights + at);
    offset = Lanes::if_nan(offset, value, offset);
    present = present + Lanes::if_nan(value, 0.0, 1.0);
    mass = mass + Lanes::if_nan(value, 0.0, weight);
    moment = moment + Lanes::if_nan(value, 0.0, weight * (value - offset));
    energy = energy + Lanes::if_nan(value, 0.0, weight * (value - offset) * (value - offset));
    infinite = infinite + Lanes::if_nan(value, 0.0, value * 0.0);
  }
  Lanes::store(&bundle.of_segment(Field::offset, segment.number), offset);
  Lanes::store(&bundle.of_segment(Field::present, segment.number), present);
  Lanes::store(&bundle.of_segment(Field::mass, segment.number), mass);
  Lanes::store(&bundle.of_segment(Field::moment, segment.number), moment);
  Lanes::store(&bundle.of_segment(Field::energy, segment.number), energy);
  Lanes::store(&bundle.of_segment(Field::infinite, segment.number), infinite);
}

// Finds `largest`, `roots` and `lagged` from the errors that the smoother left in the segment's
// history. `previous` is the history of the segment before it in its signal, or null.
template <class Lanes>
BATCHPROX_HD void sum_errors(const Bundle& bundle, const Segment& segment, const double* history,
                             const double* previous) {
  using V = typename Lanes::Value;
  const int pitch = history_depth(bundle.order) * bundle.width;
  const int in_history = bundle.order * bundle.width;
  const int first = first_lag(bundle.samples);
  const double* const errors = history + in_history;
  V roots = 0.0;
  V largest = 0.0;
  V lagged[policy::lags];
  BATCHPROX_UNROLL
  for (int j = 0; j < policy::lags; ++j) lagged[j] = 0.0;

  // The longest lags of the first few samples reach back beyond the segment.
  const Index head = smaller(Index{first + policy::lags - 1}, segment.length);
  for (Index k = 0; k < head; ++k) {
    const V error = Lanes::load(errors + k * pitch);
    roots = roots + Lanes::sqrt(Lanes::abs(error));
    largest = Lanes::max(largest, Lanes::abs(error));
    BATCHPROX_UNROLL
    for (int j = 0; j < policy::lags; ++j) {
      const Index earlier = k - first - j;
      if (earlier < 0 && previous == nullptr) continue;
      BATCHPROX_ASSERT(earlier + bundle.segment_length >= 0);
      const double* const from = earlier < 0 ? previous + in_history : errors;
      const Index at = earlier < 0 ? earlier + bundle.segment_length : earlier;
      lagged[j] = lagged[j] + error * Lanes::load(from + at * pitch);
    }
  }
  for (Index k = head; k < segment.length; ++k) {
    const V error = Lanes::load(errors + k * pitch);
    const double* const nearest = errors + (k - first) * pitch;
    roots = roots + Lanes::sqrt(Lanes::abs(error));
    largest = Lanes::max(largest, Lanes::abs(error));
    BATCHPROX_UNROLL
    for (int j = 0; j < policy::lags; ++j) {
      BATCHPROX_ASSERT(k - first - j >= 0);
      lagged[j] = lagged[j] + error * Lanes::load(nearest - j * pitch);
    }
  }
  Lanes::store(&bundle.of_segment(Field::roots, segment.number), roots);
  Lanes::store(&bundle.of_segment(Field::largest, segment.number), largest);
  BATCHPROX_UNROLL
  for (int j = 0; j < policy::lags; ++j) {
    Lanes::store(&bundle.of_segment(Field::lagged + j, segment.number), lagged[j]);
  }
}

// Any pass, for a pack of whole signals that starts at `signal`.
template <class Lanes>
BATCHPROX_HD void sweep_signals(Pass pass, const Bundle& bundle, Index signal, int stride,
                                double* history) {
  BATCHPROX_ASSERT(bundle.segments == 1 && (stride == 1 || pass == Pass::score));
  const Segment whole{signal, signal, 0, bundle.samples, bundle.origin(signal, 1)};
  if (pass == Pass::describe) {
    describe_data<Lanes>(bundle, whole);
  } else if (bundle.order == 1) {
    Smoother<Lanes, 1>(bundle, whole, stride, history).run(pass);
  } else if (bundle.order == 2) {
    Smoother<Lanes, 2>(bundle, whole, stride, history).run(pass);
  } else {
    Smoother<Lanes, 3>(bundle, whole, stride, history).run(pass);
  }
  if (assesses(pass)) sum_errors<Lanes>(bundle, whole, history, nullptr);
}

}  // namespace batchprox::denoising::BATCHPROX_TARGET
BATCHPROX_AFTER_TARGET;

#endif
