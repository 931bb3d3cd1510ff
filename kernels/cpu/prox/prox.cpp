#include "cpu/prox/prox.hpp"

#include "common/prox/any_rule.hpp"
#include "cpu/parallel.hpp"
#include "cpu/prox/packing.hpp"
#include "cpu/prox/policy.hpp"
#include "cpu/prox/reference.hpp"
#include "cpu/prox/whole_problems.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "cpu/prox/prox.cpp"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace batchprox::cpu::HWY_NAMESPACE {

// Highway's dispatch remembers its choice, where asking the processor would take microseconds.
std::int64_t chosen_target() { return HWY_TARGET; }

template <class T>
T heaviest_of(const T* weights, Index count) {
  namespace hn = hwy::HWY_NAMESPACE;
  using detail::infinity, detail::larger;
  const hn::ScalableTag<T> d;
  const auto lanes = static_cast<Index>(hn::Lanes(d));
  auto most = hn::Zero(d);
  Index i = 0;
  for (; i + lanes <= count; i += lanes) {
    __builtin_prefetch(weights + detail::smaller(i + 64 * lanes, count));
    const auto weight = hn::LoadU(d, weights + i);
    most =
        hn::Max(most, hn::IfThenElse(hn::Ge(weight, hn::Zero(d)), weight, hn::Set(d, infinity<T>)));
  }
  T all = hn::GetLane(hn::MaxOfLanes(d, most));
  for (; i < count; ++i) all = larger(all, weights[i] >= 0 ? weights[i] : infinity<T>);
  return all;
}
float heaviest_float(const float* weights, Index count) { return heaviest_of(weights, count); }
double heaviest_double(const double* weights, Index count) { return heaviest_of(weights, count); }

}  // namespace batchprox::cpu::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace batchprox::cpu {

using namespace detail;

HWY_EXPORT(chosen_target);
HWY_EXPORT(heaviest_float);
HWY_EXPORT(heaviest_double);

template <class T>
void prox(Cpu backend, const Batch<T>& batch, Method method, const Derivative<T>* derivative) {
  if (batch.strided) return solve_strided(backend, batch, method, derivative);
  if (batch.block_offsets != nullptr)
    return solve_unequal_blocks(backend, batch, method, derivative);
  if (!has_rule(batch.kind)) return solve_whole_problems(backend, batch, derivative);
  if (batch.offsets != nullptr && !solve_short_problems(backend, batch, method, derivative)) return;
  // Highway gives its better targets the lower bits.
  [[maybe_unused]] const std::int64_t target = HWY_DYNAMIC_DISPATCH(chosen_target)();
#ifdef BATCHPROX_WITH_AVX512
  if (target <= HWY_AVX3) return avx512::prox(backend, batch, method, derivative);
#endif
#ifdef BATCHPROX_WITH_AVX2
  if (target <= HWY_AVX2) return avx2::prox(backend, batch, method, derivative);
#endif
#ifdef BATCHPROX_WITH_NEON
  neon::prox(backend, batch, method, derivative);  // Every 64-bit Arm processor has it.
#else
  const Index values = batch.total_blocks() * batch.dim;
  const Index grain = policy::cpu::task_values / (values / batch.problems + 1) + 1;
  parallel_for(backend, batch.problems, grain, [&](Index first, Index last) {
    for (Index problem = first; problem < last; ++problem) {
      if (!is_packed(batch, problem)) run_reference(batch, method, derivative, problem);
    }
  });
#endif
}

template void prox(Cpu, const Batch<float>&, Method, const Derivative<float>*);
template void prox(Cpu, const Batch<double>&, Method, const Derivative<double>*);

float heaviest(const float* weights, Index count) {
  return HWY_DYNAMIC_DISPATCH(heaviest_float)(weights, count);
}

double heaviest(const double* weights, Index count) {
  return HWY_DYNAMIC_DISPATCH(heaviest_double)(weights, count);
}

}  // namespace batchprox::cpu
#endif
