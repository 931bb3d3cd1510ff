#include "cpu/prox/prox.hpp"

#include "cpu/parallel.hpp"
#include "cpu/prox/policy.hpp"
#include "cpu/prox/reference.hpp"
#include "cpu/prox/vectorized.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "cpu/prox/prox.cpp"
#include <hwy/foreach_target.h>
#include <hwy/highway.h>

// Highway's dispatch remembers its choice, where asking the processor would take microseconds.
namespace batchprox::cpu::HWY_NAMESPACE {
std::int64_t chosen_target() { return HWY_TARGET; }
}  // namespace batchprox::cpu::HWY_NAMESPACE

#if HWY_ONCE
namespace batchprox::cpu {
namespace {

using namespace detail;

HWY_EXPORT(chosen_target);

template <class T>
void scalar_prox(Cpu backend, const Batch<T>& batch, Method method,
                 const Derivative<T>* derivative) {
  const Index values = batch.total_blocks() * batch.dim;
  const Index grain = policy::cpu::task_values / (values / batch.problems + 1) + 1;
  parallel_for(backend, batch.problems, grain, [&](Index first, Index last) {
    for (Index problem = first; problem < last; ++problem)
      run_reference(batch, method, derivative, problem);
  });
}

template <class T>
T scalar_heaviest(const T* weights, Index count) {
  T most = 0;
  for (Index i = 0; i < count; ++i) most = larger(most, weights[i] > 0 ? weights[i] : infinity<T>);
  return most;
}

template <class T>
Kernels<T> chosen_kernels() {
  // Highway gives its better targets the lower bits.
  [[maybe_unused]] const std::int64_t target = HWY_DYNAMIC_DISPATCH(chosen_target)();
#ifdef BATCHPROX_WITH_AVX512
  if (target <= HWY_AVX3) return avx512::kernels<T>();
#endif
#ifdef BATCHPROX_WITH_AVX2
  if (target <= HWY_AVX2) return avx2::kernels<T>();
#endif
#ifdef BATCHPROX_WITH_NEON
  return neon::kernels<T>();  // Every 64-bit Arm processor has it.
#else
  return {scalar_prox<T>, scalar_heaviest<T>};
#endif
}

}  // namespace

template <class T>
void prox(Cpu backend, const Batch<T>& batch, Method method, const Derivative<T>* derivative) {
  chosen_kernels<T>().prox(backend, batch, method, derivative);
}

template <class T>
T heaviest(const T* weights, Index count) {
  return chosen_kernels<T>().heaviest(weights, count);
}

template void prox(Cpu, const Batch<float>&, Method, const Derivative<float>*);
template void prox(Cpu, const Batch<double>&, Method, const Derivative<double>*);
template float heaviest(const float*, Index);
template double heaviest(const double*, Index);

}  // namespace batchprox::cpu
#endif
