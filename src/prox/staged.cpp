#include "prox/staged.hpp"

#include "staged/staged.hpp"

namespace batchprox::detail {
namespace {

using staged::Chunk;
using staged::Cut;
using staged::Slot;

// A job with the arguments that the prox and its derivatives have in common.
template <class T>
class ProxJob : public staged::Job {
 public:
  ProxJob(const Operator<T>& op, const Shape& shape, View<const T> x)
      : Job(shape.problems, shape.offsets),
        op_(op),
        shape_(shape),
        steps_(per_problem(op.step.values)),
        weights_(per_block(op.weights)),
        center_(input(op.center, op.center.size() == x.size() ? Cut::by_block : Cut::shared)),
        lower_(per_block(op.lower.values)),
        upper_(per_block(op.upper.values)),
        block_offsets_(input(shape.block_offsets, Cut::shared)) {}

  // Inputs that the problems may share, which their size tells.
  template <class U>
  Slot<const U> per_problem(View<const U> host) {
    return input(host, host.size() == shape_.problems ? Cut::by_problem : Cut::shared);
  }
  template <class U>
  Slot<const U> per_block(View<const U> host) {
    return input(host, host.size() == shape_.total_blocks() ? Cut::by_block : Cut::shared);
  }

  [[nodiscard]] Operator<T> op(const Chunk& chunk) const {
    Operator<T> part = op_;
    part.step.values = chunk[steps_];
    part.weights = chunk[weights_];
    part.center = chunk[center_];
    part.lower.values = chunk[lower_];
    part.upper.values = chunk[upper_];
    return part;
  }

  [[nodiscard]] Shape shape(const Chunk& chunk) const {
    return shape(chunk, chunk.offsets, chunk[block_offsets_]);
  }
  // For a workspace query, which looks only at the size of the offsets.
  [[nodiscard]] Shape shape(const staged::Range& range) const {
    return shape(range, shape_.offsets.slice(range.first, range.count + 1), shape_.block_offsets);
  }

 private:
  [[nodiscard]] Shape shape(const staged::Range& range, View<const Index> offsets,
                            View<const Index> block_offsets) const {
    return {range.count,  shape_.ragged() ? range.blocks : shape_.blocks, shape_.dim, offsets, {},
            block_offsets};
  }

  Operator<T> op_;
  Shape shape_;
  Slot<const Real<T>> steps_;
  Slot<const Real<T>> weights_;
  Slot<const T> center_;
  Slot<const Real<T>> lower_;
  Slot<const Real<T>> upper_;
  Slot<const Index> block_offsets_;
};

template <class T>
staged::Job::WorkspaceSize derivative_workspace(const ProxJob<T>& job, const Operator<T>& op) {
  return [&](const staged::Range& range) {
    return ProxEntry<T>::derivative_workspace(op, job.shape(range));
  };
}

}  // namespace

template <class T>
void StagedProx<T>::prox(const Staged& backend, const Operator<T>& op, const Shape& shape,
                         View<const T> x, View<T> y, const ProxOptions<T>& options) {
  ProxJob<T> job(op, shape, x);
  const auto values = job.in_place(x, y, Cut::by_block);
  const auto dual = job.output(options.dual, Cut::by_block);
  const auto threshold = job.output(options.threshold, Cut::by_problem);
  const auto index = job.output(options.index, Cut::by_problem);
  const auto value = job.output(options.value, Cut::by_problem);
  const auto status = job.output(options.status, Cut::by_problem);
  const auto saved = job.output(options.saved, Cut::by_problem);
  job.run(
      backend,
      [&](const staged::Range& range) {
        return ProxEntry<T>::prox_workspace(op, job.shape(range), options.method);
      },
      [&](const Chunk& chunk) {
        ProxEntry<T>::prox(chunk.backend, job.op(chunk), job.shape(chunk), chunk[values],
                           chunk[values],
                           {options.method, chunk[dual], chunk[threshold], chunk[index],
                            chunk[value], chunk[status], chunk[saved]});
      });
}

template <class T>
void StagedProx<T>::jvp(const Staged& backend, const Operator<T>& op, const Shape& shape,
                        View<const T> x, const Tangents<T>& tangents, View<T> dy,
                        View<const Real<T>> saved) {
  ProxJob<T> job(op, shape, x);
  const auto point = job.input(x, Cut::by_block);
  const auto solutions = job.input(saved, Cut::by_problem);
  const bool moves = !tangents.x.empty();
  const auto change =
      moves ? job.in_place(tangents.x, dy, Cut::by_block) : job.output(dy, Cut::by_block);
  const auto step = job.per_problem(tangents.step);
  const auto weights = job.per_block(tangents.weights);
  const auto lower = job.per_block(tangents.lower);
  const auto upper = job.per_block(tangents.upper);
  job.run(backend, derivative_workspace(job, op), [&](const Chunk& chunk) {
    ProxEntry<T>::jvp(chunk.backend, job.op(chunk), job.shape(chunk), chunk[point],
                      {moves ? chunk[change] : View<T>(), chunk[step], chunk[weights], chunk[lower],
                       chunk[upper]},
                      chunk[change], chunk[solutions]);
  });
}

template <class T>
void StagedProx<T>::vjp(const Staged& backend, const Operator<T>& op, const Shape& shape,
                        View<const T> x, View<const T> cotangent, const Gradients<T>& gradients,
                        View<const Real<T>> saved) {
  ProxJob<T> job(op, shape, x);
  const auto point = job.input(x, Cut::by_block);
  const auto solutions = job.input(saved, Cut::by_problem);
  const auto direction = job.input(cotangent, Cut::by_block);
  const auto in_x = job.output(gradients.x, Cut::by_block);
  const auto in_step = job.output(gradients.step, Cut::by_problem);
  const auto in_weights = job.output(gradients.weights, Cut::by_block);
  const auto in_lower = job.output(gradients.lower, Cut::by_block);
  const auto in_upper = job.output(gradients.upper, Cut::by_block);
  job.run(backend, derivative_workspace(job, op), [&](const Chunk& chunk) {
    ProxEntry<T>::vjp(
        chunk.backend, job.op(chunk), job.shape(chunk), chunk[point], chunk[direction],
        {chunk[in_x], chunk[in_step], chunk[in_weights], chunk[in_lower], chunk[in_upper]},
        chunk[solutions]);
  });
}

template struct StagedProx<float>;
template struct StagedProx<double>;
template struct StagedProx<Float16>;
template struct StagedProx<BFloat16>;

}  // namespace batchprox::detail
