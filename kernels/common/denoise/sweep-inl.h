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

// The errors that the smoother left in the history of a segment, and of the one before it.
template <class Lanes>
class SegmentErrors {
  using V = typename Lanes::Value;

 public:
  // `previous` is null for the first segment of a signal.
  BATCHPROX_HD SegmentErrors(const Bundle& bundle, const Segment& segment, const double* history,
                             const double* previous)
      : bundle_(bundle),
        number_(segment.number),
        length_(segment.length),
        pitch_(history_depth(bundle.order) * bundle.width),
        errors_(history + bundle.order * bundle.width),
        previous_(previous == nullptr ? nullptr : previous + bundle.order * bundle.width) {}

  // Finds the fields from `largest` on.
  BATCHPROX_HD void sum() const {
    sum_sizes();
    BATCHPROX_ROLLED
    for (int j = 0; j < policy::lags; j += policy::lags_at_once) sum_lagged(j);
  }

 private:
  BATCHPROX_HD void sum_sizes() const {
    // Scaled to at most 1, the errors fit in a float, whose root is several times cheaper.
    const V residual = Lanes::load(&bundle_.of_segment(Field::residual, number_));
    const V unscale = Lanes::sqrt(residual + detail::smallest_normal<double>);
    const V scale = 1.0 / unscale;
    V roots = 0.0;
    V largest = 0.0;
    for (Index k = 0; k < length_; ++k) {
      const V size = Lanes::abs(Lanes::load(errors_ + k * pitch_));
      roots = roots + Lanes::rough_sqrt(scale * size);
      largest = Lanes::max(largest, size);
    }
    Lanes::store(&bundle_.of_segment(Field::roots, number_), roots * Lanes::sqrt(unscale));
    Lanes::store(&bundle_.of_segment(Field::largest, number_), largest);
  }

  BATCHPROX_HD void sum_lagged(int first) const {
    constexpr int count = policy::lags_at_once;
    const int lag = first_lag(bundle_.samples) + first;
    V sums[count];
    BATCHPROX_UNROLL
    for (int j = 0; j < count; ++j) sums[j] = 0.0;

    // The first few samples reach back beyond the segment.
    const Index head = smaller(Index{lag + count - 1}, length_);
    for (Index k = previous_ == nullptr ? lag : 0; k < head; ++k) {
      const V error = Lanes::load(errors_ + k * pitch_);
      BATCHPROX_UNROLL
      for (int j = 0; j < count; ++j) sums[j] = sums[j] + error * reach_back(k - lag - j);
    }
    for (Index k = head; k < length_; ++k) {
      BATCHPROX_ASSERT(k - lag - (count - 1) >= 0);
      const V error = Lanes::load(errors_ + k * pitch_);
      const double* const nearest = errors_ + (k - lag) * pitch_;
      BATCHPROX_UNROLL
      for (int j = 0; j < count; ++j) sums[j] = sums[j] + error * Lanes::load(nearest - j * pitch_);
    }
    BATCHPROX_UNROLL
    for (int j = 0; j < count; ++j) {
      Lanes::store(&bundle_.of_segment(Field::lagged + (first + j), number_), sums[j]);
    }
  }

  [[nodiscard]] BATCHPROX_HD V reach_back(Index k) const {
    if (k >= 0) return Lanes::load(errors_ + k * pitch_);
    if (previous_ == nullptr) return 0.0;
    BATCHPROX_ASSERT(k + bundle_.segment_length >= 0);
    return Lanes::load(previous_ + (k + bundle_.segment_length) * pitch_);
  }

  const Bundle& bundle_;
  Index number_;
  Index length_;
  int pitch_;
  const double* errors_;
  const double* previous_;
};

// Any pass, for a pack of whole signals that starts at `signal`.
template <class Lanes, int order>
BATCHPROX_HD void sweep_signals(Pass pass, const Bundle& bundle, Index signal, int stride,
                                double* history) {
  BATCHPROX_ASSERT(bundle.segments == 1 && (stride == 1 || pass == Pass::score));
  const Segment whole{signal, signal, 0, bundle.samples, bundle.origin(signal, 1)};
  if (pass == Pass::describe) return describe_data<Lanes>(bundle, whole);
  Smoother<Lanes, order>(bundle, whole, stride, history).run(pass);
  if (assesses(pass)) SegmentErrors<Lanes>(bundle, whole, history, nullptr).sum();
}

}  // namespace batchprox::denoising::BATCHPROX_TARGET
BATCHPROX_AFTER_TARGET;

#endif
