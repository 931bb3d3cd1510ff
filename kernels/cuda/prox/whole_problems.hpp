// The GPU's side of what common/prox/ writes for any team: the operators that are not rules, and
// blocks of unequal size. Each launches its kernels, or only counts its workspace if the arena
// does.
#pragma once

#include <functional>

#include "batchprox/detail/gpu/plan.hpp"
#include "cuda/runtime.hpp"

namespace batchprox::cuda {

template <class T>
void solve_whole_problems(StreamHandle stream, const detail::gpu::Task<T>& task,
                          const Limits& limits, Arena& arena);

// `solve` does the same for the problems on the blocks' norms.
template <class T>
using SolveOnNorms = std::function<void(const detail::Batch<T>&, const detail::Derivative<T>*)>;

template <class T>
void solve_unequal_blocks(StreamHandle stream, const detail::gpu::Task<T>& task,
                          const Limits& limits, Arena& arena, const SolveOnNorms<T>& solve);

}  // namespace batchprox::cuda
