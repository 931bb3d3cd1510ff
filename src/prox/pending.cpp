// Back ends that are declared and not yet written refuse their calls.
#include "cuda/prox/prox.hpp"
#include "prox/staged.hpp"

namespace batchprox {
using namespace detail;

#if !__has_include("prox/staged.cpp")
template <class T>
void StagedProx<T>::prox(const Staged&, const Operator<T>&, const Shape&, View<const T>, View<T>,
                         const ProxOptions<T>&) {
  throw CudaError("not written yet");
}
template <class T>
void StagedProx<T>::jvp(const Staged&, const Operator<T>&, const Shape&, View<const T>,
                        const Tangents<T>&, View<T>) {
  throw CudaError("not written yet");
}
template <class T>
void StagedProx<T>::vjp(const Staged&, const Operator<T>&, const Shape&, View<const T>,
                        View<const T>, const Gradients<T>&) {
  throw CudaError("not written yet");
}
template struct detail::StagedProx<float>;
template struct detail::StagedProx<double>;
template struct detail::StagedProx<Float16>;
template struct detail::StagedProx<BFloat16>;
#endif

}  // namespace batchprox
