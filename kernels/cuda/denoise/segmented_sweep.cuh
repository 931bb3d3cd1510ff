// A sweep of `direct` in stages, each a kernel. Those over segments do nearly all of the work, in
// parallel; those over signals carry the recurrences across the borders of borders.cuh.
#pragma once

#include "common/denoise/sweep-inl.h"
#include "cuda/denoise/borders.cuh"

namespace batchprox::denoising::gpu {

// What the stages of one sweep share.
struct SweepArguments {
  Pass pass;
  double* history;
  std::byte* borders;  // a Border for each segment, unless a signal is one segment

  [[nodiscard]] __device__ double* history_of(const Bundle& bundle, Index number) const {
    return history + bundle.origin(number, history_depth(bundle.order));
  }

  template <int order>
  [[nodiscard]] __device__ Border<order>& border(Index number) const {
    BATCHPROX_ASSERT(borders != nullptr);
    return reinterpret_cast<Border<order>*>(borders)[number];
  }

  template <int order>
  [[nodiscard]] __device__ Smoother<OneLane, order> smoother(const Bundle& bundle,
                                                             const Segment& segment) const {
    return {bundle, segment, history_of(bundle, segment.number)};
  }
};

inline __device__ bool ends_signal(const Bundle& bundle, const Segment& segment) {
  return segment.first + segment.length == bundle.samples;
}

struct DescribeSegment {
  __device__ void operator()(const Bundle& bundle, const Segment& segment) const {
    describe_data<OneLane>(bundle, segment);
  }
};

// Moves each segment's sums to the offset of the first that has a sample, and adds them up.
struct DescribeSignal {
  __device__ void operator()(const Bundle& bundle, Index signal) const {
    double offset = not_a_number<double>;
    double moment = 0;
    double energy = 0;
    double low = infinity<double>;
    double high = -infinity<double>;
    for (Index i = signal * bundle.segments; i < (signal + 1) * bundle.segments; ++i) {
      if (bundle.of_segment(Field::present, i) == 0) continue;
      if (std::isnan(offset)) offset = bundle.of_segment(Field::offset, i);
      const double shift = bundle.of_segment(Field::offset, i) - offset;
      const double own = bundle.of_segment(Field::moment, i);
      const double shifted = own + shift * bundle.of_segment(Field::mass, i);
      moment += shifted;
      energy += bundle.of_segment(Field::energy, i) + shift * (own + shifted);
      low = smaller(low, bundle.of_segment(Field::low, i));
      high = larger(high, bundle.of_segment(Field::high, i));
    }
    bundle(Field::offset, signal) = offset;
    bundle(Field::moment, signal) = moment;
    bundle(Field::energy, signal) = energy;
    bundle(Field::low, signal) = low;
    bundle(Field::high, signal) = high;
    bundle(Field::present, signal) = bundle.total(Field::present, signal);
    bundle(Field::mass, signal) = bundle.total(Field::mass, signal);
    bundle(Field::infinite, signal) = bundle.total(Field::infinite, signal);
  }
};

template <int order>
struct SummariseSegment {
  SweepArguments sweep;

  __device__ void operator()(const Bundle& bundle, const Segment& segment) const {
    summarise(sweep.smoother<order>(bundle, segment), sweep.border<order>(segment.number));
  }
};

// Finds the cost at every border, backward, and then the estimate there, forward.
template <int order>
struct JoinSegments {
  SweepArguments sweep;

  __device__ void operator()(const Bundle& bundle, Index signal) const {
    Border<order>* const borders = &sweep.border<order>(signal * bundle.segments);
    auto cost = Cost<double, order>::none();
    for (Index i = bundle.segments - 1; i >= 0; --i) cost = join(borders[i], cost);
    Estimate<double, order> estimate = minimise(cost, sweep.pass == Pass::score);
    for (Index i = 0; i < bundle.segments; ++i) {
      const Transfer<order> transfer = borders[i].transfer;
      borders[i].estimate = estimate;
      estimate = carry_across(transfer, estimate, sweep.pass == Pass::score);
    }
  }
};

// The smoother itself, between known borders. For the slope it leaves the form that the segment
// alone gives at its start.
template <int order>
struct SmoothSegment {
  SweepArguments sweep;

  __device__ void operator()(const Bundle& bundle, const Segment& segment) const {
    const bool whole = bundle.segments == 1;
    const auto smoother = sweep.smoother<order>(bundle, segment);
    auto cost = Cost<double, order>::none();
    if (!ends_signal(bundle, segment)) cost = sweep.border<order>(segment.number + 1).cost;
    cost = smoother.eliminate(cost);
    Estimate<double, order> estimate = minimise(cost, whole && sweep.pass == Pass::score);
    if (!whole) estimate = sweep.border<order>(segment.number).estimate;
    smoother.substitute(sweep.pass, estimate);
    if (sweep.pass != Pass::newton) return;

    double form[order] = {};
    const double slope = smoother.differentiate(form);
    if (whole) return smoother.put(Field::slope, smoother.add_first_state(slope, cost, form));
#pragma unroll
    for (int j = 0; j < order; ++j) sweep.border<order>(segment.number).form[j] = form[j];
  }
};

// The form at a segment's end reaches its start through the transpose of its transfer.
template <int order>
struct JoinForms {
  SweepArguments sweep;

  __device__ void operator()(const Bundle& bundle, Index signal) const {
    Border<order>* const borders = &sweep.border<order>(signal * bundle.segments);
    double form[order] = {};
    for (Index i = bundle.segments - 1; i > 0; --i) {
      double carried[order];
      multiply(form, borders[i].transfer.matrix, carried);
#pragma unroll
      for (int j = 0; j < order; ++j) form[j] = carried[j] + borders[i].form[j];
#pragma unroll
      for (int j = 0; j < order; ++j) borders[i].form[j] = form[j];
    }
  }
};

template <int order>
struct DifferentiateSegment {
  SweepArguments sweep;

  __device__ void operator()(const Bundle& bundle, const Segment& segment) const {
    const auto smoother = sweep.smoother<order>(bundle, segment);
    const Border<order>* const border = &sweep.border<order>(segment.number);
    double form[order];
#pragma unroll
    for (int j = 0; j < order; ++j) form[j] = ends_signal(bundle, segment) ? 0 : border[1].form[j];
    double slope = smoother.differentiate(form);
    if (segment.first == 0) slope = smoother.add_first_state(slope, border->cost, form);
    smoother.put(Field::slope, slope);
  }
};

}  // namespace batchprox::denoising::gpu
