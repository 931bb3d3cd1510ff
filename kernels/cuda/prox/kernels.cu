// Compiles the kernels for each family of the library's rules, in one arithmetic type.
#include "cuda/prox/prox.hpp"
#include "cuda/prox/sort.cuh"

namespace batchprox::cuda {

template <class T>
void dispatch(StreamHandle stream, const detail::gpu::Task<T>& task, Method method,
              const Limits& gpu, Arena& arena) {
  using namespace detail::gpu;
  detail::with_family(task.batch.kind, [&]<class Rule>(Rule rule) {
    using Own = Call<T, Rule, Arrays>;
    const Own call{task, rule, {}};
    Solver<Own> solver = searching(call);
    if constexpr (std::is_same_v<Own, HingeCall<T>>) {
      if (method == Method::sort) solver = sorting(call);
    }
    Dispatch<Own>{stream, solver, gpu, arena}.run(call);
  });
}

template void dispatch(StreamHandle, const detail::gpu::Task<BATCHPROX_REAL>&, Method,
                       const Limits&, Arena&);

}  // namespace batchprox::cuda
