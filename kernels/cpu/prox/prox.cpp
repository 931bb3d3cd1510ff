#include "cpu/prox/prox.hpp"

#include "cpu/prox/lanes.hpp"
#include "cpu/prox/row.hpp"

namespace batchprox::cpu {
namespace {

// Shared weights become units once for the whole call, repeated for each of `rows` problems.
template <class T>
Units<T> shared_units(const Plan<T>& plan, Cpu backend, Index rows) {
  const Index blocks = plan.batch.blocks;
  const Index pitch = padded(rows * blocks);
  T* room =
      Scratch::of_this_thread().get<T>(Slot::shared_units, 3 * pitch + Plan<T>::lane_overreach());
  parallel_for(backend, blocks, policy::cpu::task_values, [&](Index first, Index last) {
    T* out = room + first;
    plan.rule_loops.units(plan.batch.weights.data + first, last - first, out, out + pitch,
                          out + 2 * pitch);
  });
  for (T* array = room; array != room + 3 * pitch; array += pitch) {
    for (Index row = 1; row < rows; ++row) std::copy_n(array, blocks, array + row * blocks);
  }
  return {{room, true}, {room + pitch, true}, {room + 2 * pitch, true}};
}

}  // namespace

template <class T>
void prox(Cpu backend, const Batch<T>& batch, Method method, const Derivative<T>* derivative) {
  using namespace policy::cpu;
  const Index values = batch.total_blocks() * batch.dim;
  const bool threaded = values > task_values;
  const bool few = threaded && batch.problems < problems_per_thread * thread_count(backend);
  const bool may_be_huge = few || batch.offsets != nullptr;
  Plan<T> plan{batch, derivative, method, may_be_huge ? backend : Cpu{.threads = 1}};

  const bool uniform = batch.offsets == nullptr && batch.blocks > 0;
  const int tile = uniform && method != Method::sort
                       ? lane_tile_problems(batch.blocks, batch.dim, sizeof(T))
                       : 0;
  if (batch.weights && batch.weights.shared) {
    plan.shared_units = shared_units(plan, backend, std::clamp<Index>(tile, 1, batch.problems));
  }

  const Index step = std::max(tile, 1);
  const Index grain =
      threaded ? (task_values / (values / batch.problems * step + 1) + 1) * step : batch.problems;
  parallel_for(backend, batch.problems, grain, [&](Index first, Index last) {
    for (Index problem = first; problem < last; problem += step) {
      if (tile > 0) {
        run_lanes(plan, problem, static_cast<int>(std::min(step, last - problem)));
      } else if (batch.extent(problem).blocks > 0) {
        Row<T>(plan, problem).run();
      } else {
        report_blockless(batch, derivative, problem, Status::ok);
      }
    }
    Scratch::of_this_thread().trim(Slot::norms);
  });
  Scratch::of_this_thread().trim(Slot::shared_units);
}

template void prox(Cpu, const Batch<float>&, Method, const Derivative<float>*);
template void prox(Cpu, const Batch<double>&, Method, const Derivative<double>*);

}  // namespace batchprox::cpu
