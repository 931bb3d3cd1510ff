// The sweeps of `direct` over one pack of segments: the smoother, and the sums before it.
#if defined(BATCHPROX_DENOISE_SWEEP_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef BATCHPROX_DENOISE_SWEEP_INL_H
#undef BATCHPROX_DENOISE_SWEEP_INL_H
#else
#define BATCHPROX_DENOISE_SWEEP_INL_H
#endif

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
  V low = infinity<double>;
  V high = -infinity<double>;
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
    low = Lanes::if_nan(value, low, Lanes::min(low, value));
    high = Lanes::if_nan(value, high, Lanes::max(high, value));
  }
  Lanes::store(&bundle.of_segment(Field::offset, segment.number), offset);
  Lanes::store(&bundle.of_segment(Field::present, segment.number), present);
  Lanes::store(&bundle.of_segment(Field::mass, segment.number), mass);
  Lanes::store(&bundle.of_segment(Field::moment, segment.number), moment);
  Lanes::store(&bundle.of_segment(Field::energy, segment.number), energy);
  Lanes::store(&bundle.of_segment(Field::infinite, segment.number), infinite);
  Lanes::store(&bundle.of_segment(Field::low, segment.number), low);
  Lanes::store(&bundle.of_segment(Field::high, segment.number), high);
}

// Any pass, for a pack of whole signals that starts at `signal`.
template <class Lanes, int order>
BATCHPROX_HD void sweep_signals(Pass pass, const Bundle& bundle, Index signal, double* history) {
  BATCHPROX_ASSERT(bundle.segments == 1);
  const Segment whole{signal, signal, 0, bundle.samples, bundle.origin(signal, 1)};
  if (pass == Pass::describe) return describe_data<Lanes>(bundle, whole);
  Smoother<Lanes, order>(bundle, whole, history).run(pass);
}

}  // namespace batchprox::denoising::BATCHPROX_TARGET
BATCHPROX_AFTER_TARGET;

#endif
