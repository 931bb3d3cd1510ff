#include "cpu/prox/prox.hpp"

#include "cpu/parallel.hpp"
#include "cpu/prox/policy.hpp"
#include "cpu/prox/reference.hpp"

namespace batchprox::cpu {

using detail::Batch;
using detail::Derivative;

template <class T>
void prox(Cpu backend, const Batch<T>& batch, Method method, const Derivative<T>* derivative) {
  const Index values = batch.total_blocks() * batch.dim;
  const Index grain = policy::cpu::task_values / (values / batch.problems + 1) + 1;
  parallel_for(backend, batch.problems, grain, [&](Index first, Index last) {
    for (Index problem = first; problem < last; ++problem)
      run_reference(batch, method, derivative, problem);
  });
}

template void prox(Cpu, const Batch<float>&, Method, const Derivative<float>*);
template void prox(Cpu, const Batch<double>&, Method, const Derivative<double>*);

}  // namespace batchprox::cpu
