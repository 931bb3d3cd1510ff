#include "cuda/prox/prox.hpp"

#include <algorithm>

#include "common/prox/any_rule.hpp"
#include "cuda/prox/whole_problems.hpp"

namespace batchprox::cuda {
namespace {

using namespace detail;

template <class T>
gpu::Task<T> task_of(const Batch<T>& batch, const Derivative<T>* derivative) {
  return {batch, derivative != nullptr ? *derivative : Derivative<T>{}, derivative != nullptr,
          has_rule(batch.kind) &&
              with_family(batch.kind, [](auto rule) { return is_bounded<decltype(rule)>; })};
}

template <class T>
void run(StreamHandle stream, const gpu::Task<T>& task, Method method, const Limits& gpu,
         Arena& arena) {
  if (task.batch.block_offsets != nullptr) {
    return solve_unequal_blocks<T>(stream, task, gpu, arena,
                                   [&](const Batch<T>& norms, const Derivative<T>* derivative) {
                                     run(stream, task_of(norms, derivative), method, gpu, arena);
                                   });
  }
  if (!has_rule(task.batch.kind)) return solve_whole_problems(stream, task, gpu, arena);
  dispatch(stream, task, method, gpu, arena);
}

template <class T>
std::size_t needed_bytes(const gpu::Task<T>& task, Method method, const Limits& gpu) {
  Arena counter;
  run(nullptr, task, method, gpu, counter);
  return counter.bytes();
}

}  // namespace

template <class T>
std::size_t workspace_size(const Batch<T>& batch, Method method, bool derivative) {
  const Derivative<T> any{};
  gpu::Task<T> task = task_of(batch, derivative ? &any : nullptr);
  const Limits gpu = limits();
  const std::size_t plainest = needed_bytes(task, method, gpu);
  // The answer must also hold with a centre, with lower bounds, and for a derivative with weights,
  // which leave less room on chip. Only whether an array is there matters.
  static constexpr T present = 0;
  if (!has_rule(batch.kind)) return plainest;
  const Signature signature = with_rule(batch.kind, [](auto rule) { return rule.signature(); });
  if (signature.center) task.batch.center = {&present, false};
  task.batch.has_lower = signature.lower && !signature.ball;
  if (signature.weights && derivative) task.batch.weights = {&present, false};
  return std::max(plainest, needed_bytes(task, method, gpu));
}

template <class T>
void prox(const Cuda& backend, const Batch<T>& batch, Method method,
          const Derivative<T>* derivative, const Limits& gpu) {
  const gpu::Task<T> task = task_of(batch, derivative);
  const Workspace workspace(backend, needed_bytes(task, method, gpu));
  Arena arena = workspace.arena();
  run(backend.stream, task, method, gpu, arena);
}

template void prox(const Cuda&, const Batch<float>&, Method, const Derivative<float>*,
                   const Limits&);
template void prox(const Cuda&, const Batch<double>&, Method, const Derivative<double>*,
                   const Limits&);
template std::size_t workspace_size(const Batch<float>&, Method, bool);
template std::size_t workspace_size(const Batch<double>&, Method, bool);

}  // namespace batchprox::cuda
