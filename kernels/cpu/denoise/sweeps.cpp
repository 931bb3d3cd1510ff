#include "cpu/denoise/sweeps.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "cpu/denoise/sweeps.cpp"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

// Only a header that follows foreach_target.h is compiled for each instruction set.
#include "common/denoise/sweep-inl.h"

HWY_BEFORE_NAMESPACE();
namespace batchprox::denoising::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;
using Tag = hn::ScalableTag<double>;

// A vector that mixes with plain numbers, as a double does.
struct Pack {
  Pack() = default;
  HWY_INLINE Pack(hn::Vec<Tag> vector) : lanes(vector) {}
  HWY_INLINE Pack(double value) : lanes(hn::Set(Tag{}, value)) {}
  hn::Vec<Tag> lanes;
};

HWY_INLINE Pack operator+(Pack a, Pack b) { return hn::Add(a.lanes, b.lanes); }
HWY_INLINE Pack operator-(Pack a, Pack b) { return hn::Sub(a.lanes, b.lanes); }
HWY_INLINE Pack operator*(Pack a, Pack b) { return hn::Mul(a.lanes, b.lanes); }
HWY_INLINE Pack operator/(Pack a, Pack b) { return hn::Div(a.lanes, b.lanes); }

struct VectorLanes {
  using Value = Pack;
  static HWY_INLINE Pack load(const double* from) { return hn::LoadU(Tag{}, from); }
  static HWY_INLINE void store(double* to, Pack value) { hn::StoreU(value.lanes, Tag{}, to); }
  static HWY_INLINE Pack if_nan(Pack test, Pack yes, Pack no) {
    return hn::IfThenElse(hn::IsNaN(test.lanes), yes.lanes, no.lanes);
  }
  static HWY_INLINE Pack min(Pack a, Pack b) { return hn::Min(a.lanes, b.lanes); }
  static HWY_INLINE Pack max(Pack a, Pack b) { return hn::Max(a.lanes, b.lanes); }
};

template <class Lanes>
void sweep(Pass pass, const Bundle& bundle, Index signal, double* history) {
  if (bundle.order == 1) sweep_signals<Lanes, 1>(pass, bundle, signal, history);
  if (bundle.order == 2) sweep_signals<Lanes, 2>(pass, bundle, signal, history);
  if (bundle.order == 3) sweep_signals<Lanes, 3>(pass, bundle, signal, history);
}

void sweep_vector(Pass pass, const Bundle& bundle, Index signal, double* history) {
  sweep<VectorLanes>(pass, bundle, signal, history);
}

Index lane_count() { return static_cast<Index>(hn::Lanes(Tag{})); }

}  // namespace batchprox::denoising::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace batchprox::denoising {

HWY_EXPORT(sweep_vector);
HWY_EXPORT(lane_count);

Index vector_lanes() { return HWY_DYNAMIC_DISPATCH(lane_count)(); }

void sweep_pack(Pass pass, const Bundle& bundle, Index signal, double* history) {
  if (bundle.width == 1) {
    HWY_STATIC_DISPATCH(sweep)<OneLane>(pass, bundle, signal, history);
  } else {
    HWY_DYNAMIC_DISPATCH(sweep_vector)(pass, bundle, signal, history);
  }
}

}  // namespace batchprox::denoising
#endif
