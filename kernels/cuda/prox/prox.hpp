// The CUDA back end of the prox and its derivatives. Its kernels are those of `device_prox`, in
// include/batchprox/detail/gpu/, compiled for the library's rules and arrays.
#pragma once

#include <cstddef>

#include "batchprox/detail/gpu/plan.hpp"
#include "cuda/runtime.hpp"

namespace batchprox::cuda {

// The sizes have been checked. With a derivative, y is not written.
template <class T>
void prox(const Cuda& backend, const detail::Batch<T>& batch, Method method,
          const detail::Derivative<T>* derivative, const Limits& gpu = limits());

// It depends on the operator, the shape, whether there are weights or bounds, and the GPU.
template <class T>
std::size_t workspace_size(const detail::Batch<T>& batch, Method method, bool derivative);

// Launches the kernels of a task, or only counts its workspace if the arena does.
template <class T>
void dispatch(StreamHandle stream, const detail::gpu::Task<T>& task, Method method,
              const Limits& gpu, Arena& arena);

}  // namespace batchprox::cuda
